// `?wait`: holds requests until their files have got as far as they will. It asks the ledger, because
// another process may be the one that sends a file or records its result.
import type { Socket } from 'node:net';
import { deferred, onAbort, sleep } from '../core/async';
import type { Trace } from '../operations/trace';

type Traces = (Trace | undefined)[];

interface Waiter {
  ids: string[];
  traces: Traces;
  end(): void;
}

/** Beyond this many, a request is answered as if it had not asked to wait. */
const MAX_WAITERS = 1000;
const POLL_MS = { first: 10, most: 200 };

export const isDelivered = (trace: Pick<Trace, 'state' | 'resultAwaited'>): boolean =>
  trace.state === 'published' && !trace.resultAwaited;

const hasEnded = (trace: Trace | undefined) =>
  trace !== undefined && trace.state !== 'waiting' && trace.state !== 'pending' && !trace.resultAwaited;

export class Waiters {
  private readonly waiters = new Set<Waiter>();
  private isPolling = false;
  private lastJoinedAt = 0;

  constructor(
    private readonly trace: (ids: string[]) => Promise<Traces>,
    private readonly closing: AbortSignal,
  ) {
    onAbort(closing, () => {
      for (const { end } of this.waiters) end();
    });
  }

  /**
   * Gives what was last seen of each file, and never throws. A client that has closed its half of the
   * connection looks like one that has gone, so either ends the wait.
   */
  async wait(ids: string[], timeoutMs: number, socket: Socket): Promise<Traces> {
    if (!timeoutMs || !socket.readable || this.waiters.size >= MAX_WAITERS || this.closing.aborted) return [];
    const ended = deferred();
    const waiter: Waiter = { ids, traces: [], end: ended.resolve };
    const timer = setTimeout(waiter.end, timeoutMs);
    // Pipelined requests share the socket.
    socket.setMaxListeners(0).on('end', waiter.end).on('close', waiter.end);
    this.waiters.add(waiter);
    this.lastJoinedAt = performance.now();
    if (!this.isPolling) void this.poll();
    await ended.promise;
    clearTimeout(timer);
    socket.off('end', waiter.end).off('close', waiter.end);
    this.waiters.delete(waiter);
    return waiter.traces;
  }

  /** One look serves all. Looks grow rarer while nobody new comes, and take at most a fifth of the time. */
  private async poll(): Promise<void> {
    this.isPolling = true;
    while (this.waiters.size) {
      const [waiters, started] = [[...this.waiters], performance.now()];
      const traces = await this.trace(waiters.flatMap(({ ids }) => ids)).catch(() => []);
      for (const waiter of waiters) {
        const found = traces.splice(0, waiter.ids.length);
        waiter.traces = waiter.ids.map((_, index) => found[index] ?? waiter.traces[index]);
        if (waiter.traces.every(hasEnded)) waiter.end();
      }
      const now = performance.now();
      const pause = Math.min(POLL_MS.most, POLL_MS.first + (now - this.lastJoinedAt) / 10);
      await sleep(Math.max(pause, Math.min(1000, 4 * (now - started))));
    }
    this.isPolling = false;
  }
}
