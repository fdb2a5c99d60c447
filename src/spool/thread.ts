// The entry point of a file thread. Requests and replies travel as JSON, which is quicker than
// structured cloning, unless they hold bytes: those are handed over without a copy.
import { parentPort, workerData } from 'node:worker_threads';
import { Progress, type TaskReport } from './task';
import { perform, type Reply } from './tasks';

const context = { folders: workerData.folders, progress: new Progress(workerData.progress) };

function buffersIn(reply: Reply): ArrayBuffer[] {
  const value = 'value' in reply && reply.value;
  if (value instanceof Float64Array) return [value.buffer as ArrayBuffer];
  const { contents = [] } = (value || {}) as Partial<TaskReport>;
  return contents.flatMap((content) => (content ? [content.buffer as ArrayBuffer] : []));
}

parentPort?.on('message', (request: string) => {
  const reply = perform(context, JSON.parse(request));
  const buffers = buffersIn(reply);
  parentPort?.postMessage(buffers.length ? reply : JSON.stringify(reply), buffers);
});
