// `consume` with no command: prints each message as a JSON line.
import type { Writable } from 'node:stream';
import type { Received } from '../broker/consume/received';
import { type Deferred, deferred } from '../core/async';
import { causeOf, Fault } from '../core/errors';
import { type Job, MOST_PREFETCH } from './job';

/** A pipe keeps a write of up to 4 KiB whole, so the lines of workers that share one do not mix. */
const MAX_WRITE_BYTES = 4096;

/** The bytes of a `content` message are added in base64. */
function toLine(received: Received): string {
  if (received.kind === 'record') return `${received.json}\n`;
  const { message, content } = received;
  return `${JSON.stringify(content ? { ...message, content: content.toString('base64') } : message)}\n`;
}

export function printJob(stream: Writable, leastPrefetch: number): Job {
  let group: { lines: string[]; bytes: number; written: Deferred<undefined> } | undefined;

  const write = (lines: string[], written: Deferred<undefined>) => {
    group = undefined;
    stream.write(lines.join(''), (error) => {
      if (!error) return written.resolve(undefined);
      const hint = 'What was not printed is still in the queue.';
      written.reject(new Fault('disk', `Cannot write to stdout: ${causeOf(error)}`, hint));
    });
  };

  return {
    concurrency: Number.POSITIVE_INFINITY,
    prefetch: { least: leastPrefetch, most: MOST_PREFETCH },
    run(received) {
      const line = toLine(received);
      const size = Buffer.byteLength(line);
      if (!group || group.bytes + size > MAX_WRITE_BYTES) {
        const next = { lines: [], bytes: 0, written: deferred<undefined>() };
        process.nextTick(write, next.lines, next.written);
        group = next;
      }
      group.lines.push(line);
      group.bytes += size;
      return group.written.promise;
    },
  };
}
