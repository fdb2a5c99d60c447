// The entry point of a file thread.
import { parentPort, workerData } from 'node:worker_threads';
import { monotonicNow } from '../core/async';
import { useAddon } from './libc';
import { type PackedRequest, packReply, unpackRequest } from './messages';
import { Progress } from './task';
import { perform } from './tasks';

useAddon(workerData.addon);
const context = { folders: workerData.folders, progress: new Progress(workerData.progress) };

parentPort?.on('message', (request: PackedRequest) => {
  const started = monotonicNow();
  const [reply, buffers] = packReply(perform(context, unpackRequest(request)));
  parentPort?.postMessage({ ...reply, ms: monotonicNow() - started }, buffers);
});
