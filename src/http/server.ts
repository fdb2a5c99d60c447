// The daemon's /healthz and /metrics.
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { causeOf, Fault, problemOf } from '../core/errors';
import type { Log } from '../core/log';
import { Ledger } from '../ledger/ledger';
import { readHealth, readStatus } from '../operations/status';
import type { SweepOptions } from '../sweep/options';
import { renderMetrics } from './prometheus';

type Answer = [status: number, type: string, body: string];

const TEXT = 'text/plain; charset=utf-8';

export interface Address {
  host: string;
  port: number;
}

export async function serve({ host, port }: Address, options: SweepOptions, log: Log): Promise<Server> {
  // Counting a large backlog takes seconds, so scrapes that overlap share one count.
  let counting: Promise<string> | undefined;
  const answer = async (method: string | undefined, path: string | undefined): Promise<Answer> => {
    if (path !== '/healthz' && path !== '/metrics')
      return [404, TEXT, 'Not found. There are /healthz and /metrics.\n'];
    if (method !== 'GET' && method !== 'HEAD') return [405, TEXT, 'Use GET.\n'];
    if (path === '/healthz') {
      const { healthy, problems } = await Ledger.read(options.state, (ledger) => readHealth(ledger, options));
      return [healthy ? 200 : 503, 'application/json', `${JSON.stringify({ healthy, problems })}\n`];
    }
    counting ??= readStatus(options)
      .then(renderMetrics)
      .finally(() => {
        counting = undefined;
      });
    return [200, 'text/plain; version=0.0.4; charset=utf-8', await counting];
  };

  const server = createServer(async (request, response) => {
    const [status, type, body] = await answer(request.method, request.url?.split('?')[0]).catch(
      (error): Answer => [503, TEXT, `${problemOf(error).message}\n`],
    );
    response.writeHead(status, { 'content-type': type }).end(body);
  });
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    throw new Fault(
      'usage',
      `Cannot listen on ${host}:${port}: ${causeOf(error)}`,
      'Set listen to a free port, on an address of this machine.',
    );
  }
  const bound = (server.address() as AddressInfo).port;
  log.info({ host, port: bound }, `Serving /healthz and /metrics on ${host}:${bound}`);
  return server;
}
