// The entry point of the listener's thread.
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { parentPort, workerData } from 'node:worker_threads';
import { sleep } from '../core/async';
import { causeOf } from '../core/errors';
import type { Log } from '../core/log';
import { FeedRunner } from '../feeds/runner';
import { Access } from './access';
import { feedsMonitor } from './feeds-monitor';
import { createRouter } from './routes';
import type { FromListener, HttpThreadData, Listener, Subject } from './server';
import { ServedSite } from './site';
import { readMetrics, siteMonitor } from './site-monitor';

/** How long requests under way get when the daemon stops. */
const GRACE_MS = 3000;

const tell = (message: FromListener) => parentPort?.postMessage(message);
const writer = (level: Exclude<keyof Log, 'isDebug'>) => (fields: object, message: string) =>
  tell({ is: 'log', level, fields, message });
const log: Log = {
  isDebug: false,
  debug: writer('debug'),
  info: writer('info'),
  warn: writer('warn'),
  error: writer('error'),
};

async function listen({ address, tokens }: Listener, subject: Subject): Promise<void> {
  const hasFeeds = 'feeds' in subject;
  const runner = new FeedRunner({ parallelFeeds: hasFeeds ? subject.parallelFeeds : 2 });
  const closing = new AbortController();
  const sites = (hasFeeds ? subject.feeds : [{ name: '', options: subject.options }]).map(
    (site) => new ServedSite(site, runner, log, closing.signal, (feed) => tell({ is: 'upload', feed })),
  );
  const monitor = hasFeeds ? feedsMonitor(subject.feeds, runner) : siteMonitor(subject.options);

  // An upload may take as long as it keeps moving, which `upload/body.ts` sees to.
  const server = createServer({ requestTimeout: 0, headersTimeout: 60_000 });
  // Or a client that closes its half after the request, as `nc -N` does, would get no answer.
  Object.assign(server, { httpAllowHalfOpen: true });
  try {
    await once(server.listen(address.port, address.host), 'listening');
  } catch (error) {
    return tell({ is: 'failed', cause: causeOf(error) });
  }
  const bound = server.address() as AddressInfo;
  const access = new Access(sites, tokens, bound.address);
  const route = createRouter(monitor, access, log);
  const underWay = new Set<Promise<void>>();
  const handle = (request: IncomingMessage, response: ServerResponse) => {
    const handling = route(request, response).finally(() => underWay.delete(handling));
    underWay.add(handling);
  };
  // With a listener for `Expect: 100-continue`, a request can be refused before its body is sent.
  server.on('request', handle).on('checkContinue', handle);
  server.on('error', (error) => log.error({}, `Cannot accept a connection: ${causeOf(error)}`));
  tell({ is: 'listening', port: bound.port, offers: access.offers });

  await once(parentPort as NonNullable<typeof parentPort>, 'message');
  closing.abort();
  server.close();
  await Promise.race([Promise.all(underWay), sleep(GRACE_MS)]);
  server.closeAllConnections();
  await Promise.race([Promise.all(underWay), sleep(GRACE_MS)]);
  await runner.close();
  tell({ is: 'closed' });
}

const { subject, listener } = workerData as HttpThreadData;
if (listener) void listen(listener, subject);
else if ('options' in subject)
  void readMetrics(subject.options, []).then((answer) => parentPort?.postMessage(answer));
