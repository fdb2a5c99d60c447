// The entry point of the listener's thread.
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { parentPort, workerData } from 'node:worker_threads';
import { causeOf } from '../core/errors';
import { feedsMonitor } from './feeds-monitor';
import { createListener } from './routes';
import type { HttpThreadData, Listening } from './server';
import { metrics, siteMonitor } from './site-monitor';

const { subject, address } = workerData as HttpThreadData;

if (address) {
  const tell = (listening: Listening) => parentPort?.postMessage(listening);
  const monitor =
    'feeds' in subject ? feedsMonitor(subject.feeds, subject.parallelFeeds) : siteMonitor(subject.options);
  const server = createServer(createListener(monitor));
  server.on('error', (error) => tell({ error: causeOf(error) }));
  server.listen(address.port, address.host, () => tell({ port: (server.address() as AddressInfo).port }));
} else if ('options' in subject)
  void metrics(subject.options, []).then((answer) => parentPort?.postMessage(answer));
