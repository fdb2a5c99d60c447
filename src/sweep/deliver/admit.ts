import type { Route } from '../../core/route';
import type { DeliveryContext } from './context';
import { BATCH_MS } from './flow';
import type { Pipeline } from './pipeline';

/**
 * Waits until one more file may be taken for a route, which a file that gets no message has not.
 * `no`: not this one. `stop`: no more in this run. After `yes`, tell `destinations` when it has left.
 */
export async function admit(
  { run, destinations, flow }: DeliveryContext,
  pipeline: Pipeline,
  route: Route | undefined,
  originalName: string,
): Promise<'yes' | 'no' | 'stop'> {
  if (!destinations.isPrepared(route)) await destinations.prepare(route);
  if (!route) return 'yes';
  if (destinations.isRefused(route, originalName) || flow.isFull(route)) return 'no';
  // A queue is counted only when all that was meant for it has arrived, and so is a file's last record.
  if (!flow.roomOn(route) || (route.split && flow.window === 1)) await pipeline.drain();
  if (!flow.roomOn(route) && !(await flow.findRoom(route))) return 'no';

  const takeAt = flow.bookTake();
  if (takeAt && takeAt > Date.now()) {
    if (takeAt > Date.now() + BATCH_MS) await pipeline.flush();
    if (!(await flow.waitUntil(takeAt))) return 'stop';
  }
  let admission = destinations.admit(route, originalName);
  for (; admission === 'later'; admission = destinations.admit(route, originalName)) {
    if (run.halt.aborted) return 'stop';
    await pipeline.nextEnd();
  }
  if (admission === 'yes' && !route.split) flow.fill(route, 1);
  return admission;
}
