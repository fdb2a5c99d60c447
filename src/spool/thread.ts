// The entry point of a file thread.
import { parentPort, workerData } from 'node:worker_threads';
import { Pulse } from './task';
import { perform, type Reply, type Request } from './tasks';

const context = { folders: workerData.folders, pulse: new Pulse(workerData.pulse) };

/** File contents are handed over, not copied. */
function contentsOf(reply: Reply): ArrayBuffer[] {
  if (!('value' in reply) || !Array.isArray(reply.value)) return [];
  return reply.value.flatMap((result) => (result?.content ? [result.content.buffer] : []));
}

parentPort?.on('message', (request: Request) => {
  const reply = perform(context, request);
  parentPort?.postMessage(reply, contentsOf(reply));
});
