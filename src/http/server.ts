// The daemon's HTTP listener. It runs on a thread of its own, so that it answers while a sweep hangs on
// a frozen mount.
import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import type { FeedSite } from '../config/feeds';
import { Fault } from '../core/errors';
import type { Log } from '../core/log';
import type { SweepOptions } from '../sweep/options';

export interface Address {
  host: string;
  port: number;
}

export type Subject = { options: SweepOptions } | { feeds: FeedSite[]; parallelFeeds: number };

/** What a thread that runs `thread.ts` is to do. Without an address, it answers with the metrics and ends. */
export interface HttpThreadData {
  subject: Subject;
  address?: Address;
}

export type Listening = { port: number } | { error: string };

export const startHttpThread = (workerData: HttpThreadData): Worker =>
  new Worker(join(__dirname, 'http.js'), { workerData });

export async function serve(address: Address, subject: Subject, log: Log): Promise<{ close(): void }> {
  const thread = startHttpThread({ subject, address });
  const [listening] = (await once(thread, 'message')) as [Listening];
  const { host } = address;
  if ('error' in listening) {
    throw new Fault(
      'usage',
      `Cannot listen on ${host}:${address.port}: ${listening.error}`,
      'Set listen to a free port, on an address of this machine.',
    );
  }
  log.info({ host, port: listening.port }, `Serving /healthz and /metrics on ${host}:${listening.port}`);
  return { close: () => void thread.terminate() };
}
