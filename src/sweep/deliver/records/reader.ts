// The main thread's end of the records thread, which is started by the first file that is split.
import { join } from 'node:path';
import type { Worker } from 'node:worker_threads';
import { type Deferred, deferred } from '../../../core/async';
import type { Envelope } from '../../../core/envelope';
import { Fault, type Problem } from '../../../core/errors';
import type { Shape } from '../../../core/route';
import type { ClaimEvent } from '../../../core/transitions';
import { type Packed, unpack } from '../../../spool/columns';
import type { Pool } from '../../../spool/pool';
import { Cancelled } from '../../../spool/task';
import type { RecordFile } from './split';

export type RecordRequest =
  | { is: 'check'; files: RecordFile[] }
  | { is: 'open'; files: RecordFile[]; route: Shape }
  | { is: 'next'; size: number };

export type RecordReply = { id: number } & ({ value: unknown } | { fault: Problem | 'cancelled' });

/** The next messages of a stream. One with no messages and no failure is its end. */
export interface Page {
  envelopes: Envelope[];
  /** Whose they are, in order. `file` is a position in the list that the stream was opened with. */
  spans: { file: number; firstIndex: number; length: number }[];
  /** What came after them in place of a file's next record. */
  failure?: { file: number; event: ClaimEvent };
}

export type PackedPage = Omit<Page, 'envelopes'> & { envelopes: Packed };

export class RecordReader {
  private thread: Worker | undefined;
  private readonly calls = new Map<number, Deferred<unknown>>();
  private lastId = 0;
  private crash: unknown;

  constructor(private readonly pool: Pool) {}

  /** Reads each file whole, and counts its records or finds why it cannot be sent. */
  check(files: RecordFile[]): Promise<ClaimEvent[]> {
    return this.call({ is: 'check', files });
  }

  /** Ends the stream that was open. */
  open(files: RecordFile[], route: Shape): Promise<void> {
    return this.call({ is: 'open', files, route });
  }

  /** At most `size` messages. Ask again only after the answer. */
  async next(size: number): Promise<Page> {
    const page = await this.call<PackedPage>({ is: 'next', size });
    return { ...page, envelopes: unpack(page.envelopes) as Envelope[] };
  }

  private call<T>(request: RecordRequest): Promise<T> {
    if (this.crash) return Promise.reject(this.crash);
    const call = deferred<unknown>();
    this.calls.set(++this.lastId, call);
    this.thread ??= this.start();
    this.thread.postMessage({ id: this.lastId, request });
    return this.pool.watch(call.promise as Promise<T>);
  }

  private start(): Worker {
    const thread = this.pool.startThread(join(__dirname, 'records.js'));
    thread.on('message', (reply: RecordReply) => {
      const call = this.calls.get(reply.id);
      this.calls.delete(reply.id);
      if ('value' in reply) call?.resolve(reply.value);
      else if (reply.fault === 'cancelled') call?.reject(new Cancelled());
      else call?.reject(new Fault('disk', reply.fault.message, reply.fault.hint));
    });
    thread.on('error', (error) => {
      this.crash = error;
      for (const call of this.calls.values()) call.reject(error);
    });
    return thread;
  }
}
