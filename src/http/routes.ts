// /healthz and /metrics.
import { once } from 'node:events';
import type { RequestListener } from 'node:http';
import { problemOf } from '../core/errors';
import { Ledger } from '../ledger/ledger';
import { findStalledFolders, readHealth, readStatus } from '../operations/status';
import type { SweepOptions } from '../sweep/options';
import { hasRemoteMounts } from '../system/mounts';
import { renderMetrics } from './prometheus';
import { startHttpThread } from './server';

type Answer = [status: number, type: string, body: string];

const TEXT = 'text/plain; charset=utf-8';

const failure = (error: unknown): Answer => [503, TEXT, `${problemOf(error).message}\n`];

export const metrics = (...args: Parameters<typeof readStatus>): Promise<Answer> =>
  readStatus(...args).then(
    (status): Answer => [200, 'text/plain; version=0.0.4; charset=utf-8', renderMetrics(status)],
    failure,
  );

/** A mount that freezes in the middle of the count must not take the listener with it. */
async function countOnThread(options: SweepOptions): Promise<Answer> {
  return (await once(startHttpThread({ options }), 'message'))[0];
}

export function createListener(options: SweepOptions): RequestListener {
  // Counting a large backlog takes seconds, so scrapes that overlap share one count.
  let counting: Promise<Answer> | undefined;
  const answer = async (method: string | undefined, path: string | undefined): Promise<Answer> => {
    if (path !== '/healthz' && path !== '/metrics')
      return [404, TEXT, 'Not found. There are /healthz and /metrics.\n'];
    if (method !== 'GET' && method !== 'HEAD') return [405, TEXT, 'Use GET.\n'];
    const stalled = await findStalledFolders(options);
    if (path === '/healthz') {
      const { healthy, problems } = await Ledger.read(options.state, (ledger) =>
        readHealth(ledger, options, stalled),
      );
      return [healthy ? 200 : 503, 'application/json', `${JSON.stringify({ healthy, problems })}\n`];
    }
    if (stalled.length) return metrics(options, stalled);
    counting ??= (hasRemoteMounts() ? countOnThread(options) : metrics(options, [])).finally(() => {
      counting = undefined;
    });
    return counting;
  };

  return async (request, response) => {
    const [status, type, body] = await answer(request.method, request.url?.split('?')[0]).catch(failure);
    response.writeHead(status, { 'content-type': type }).end(body);
  };
}
