// The entry point of a file thread.
import { parentPort, workerData } from 'node:worker_threads';
import { type PackedRequest, packReply, unpackRequest } from './messages';
import { Progress } from './task';
import { perform } from './tasks';

const context = { folders: workerData.folders, progress: new Progress(workerData.progress) };

parentPort?.on('message', (request: PackedRequest) => {
  const started = performance.now();
  const [reply, buffers] = packReply(perform(context, unpackRequest(request)));
  parentPort?.postMessage({ ...reply, ms: performance.now() - started }, buffers);
});
