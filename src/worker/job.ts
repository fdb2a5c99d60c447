import type { Prefetch } from '../broker/consume/consumer';
import type { Failure } from '../broker/consume/headers';
import type { Received } from '../broker/consume/received';

/** What a worker does with each message. Repeats, retries and acknowledgements are not its concern. */
export interface Job {
  /** The most calls of `run` under way at once. */
  concurrency: number;
  prefetch: Prefetch;
  /** Called before subscribing to a queue that holds messages. Throws if none of them could be run. */
  check?(): Promise<void>;
  /** Resolves with nothing on success. Throws what is not the message's fault, which stops the worker. */
  run(received: Received): Promise<Failure | undefined>;
}

export const OUTSIDE_READ: Failure = { error: 'its fileName points outside read', permanent: true };
