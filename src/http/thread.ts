// The entry point of the listener's thread.
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { parentPort, workerData } from 'node:worker_threads';
import { causeOf } from '../core/errors';
import { createListener, metrics } from './routes';
import type { HttpThreadData, Listening } from './server';

const { options, address } = workerData as HttpThreadData;

if (address) {
  const tell = (listening: Listening) => parentPort?.postMessage(listening);
  const server = createServer(createListener(options));
  server.on('error', (error) => tell({ error: causeOf(error) }));
  server.listen(address.port, address.host, () => tell({ port: (server.address() as AddressInfo).port }));
} else void metrics(options, []).then((answer) => parentPort?.postMessage(answer));
