// The daemon's HTTP listener. It runs on a thread of its own, so that it answers while a sweep hangs on
// a frozen mount.
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import type { FeedSite } from '../config/feeds';
import type { Tokens } from '../config/tokens';
import { deferred } from '../core/async';
import { Fault } from '../core/errors';
import type { Log } from '../core/log';
import type { SweepOptions } from '../sweep/options';

export interface Listener {
  address: { host: string; port: number };
  tokens: Tokens;
}

export type Subject = { options: SweepOptions } | { feeds: FeedSite[]; parallelFeeds: number };

/** What a thread that runs `thread.ts` is to do. Without a listener, it answers with the metrics and ends. */
export interface HttpThreadData {
  subject: Subject;
  listener?: Listener;
}

export type FromListener =
  | { is: 'listening'; port: number; offers: string }
  | { is: 'failed'; cause: string }
  | { is: 'log'; level: Exclude<keyof Log, 'isDebug'>; fields: object; message: string }
  | { is: 'upload'; feed?: string }
  | { is: 'closed' };

export interface Server {
  onUpload(listener: (feed?: string) => void): void;
  /** Gives the uploads under way a few seconds, and removes what is left of them then. */
  close(): Promise<void>;
}

export const startHttpThread = (workerData: HttpThreadData): Worker =>
  new Worker(join(__dirname, 'http.js'), { workerData });

export async function serve(listener: Listener, subject: Subject, log: Log): Promise<Server> {
  const thread = startHttpThread({ subject, listener });
  const { host, port } = listener.address;
  const [listening, closed] = [deferred(), deferred()];
  let onUpload: (feed?: string) => void = () => {};
  thread.on('message', (message: FromListener) => {
    if (message.is === 'log') log[message.level](message.fields, message.message);
    else if (message.is === 'upload') onUpload(message.feed);
    else if (message.is === 'closed') closed.resolve();
    else if (message.is === 'failed') {
      const hint = 'Set listen to a free port, on an address of this machine.';
      listening.reject(new Fault('usage', `Cannot listen on ${host}:${port}: ${message.cause}`, hint));
    } else {
      log.info({ host, port: message.port }, `Serving ${message.offers} on ${host}:${message.port}`);
      listening.resolve();
    }
  });
  await listening.promise;
  return {
    onUpload(given) {
      onUpload = given;
    },
    async close() {
      thread.postMessage('close');
      // It may hang on a mount that has just frozen.
      const timer = setTimeout(closed.resolve, 10_000);
      await closed.promise;
      clearTimeout(timer);
      void thread.terminate();
    },
  };
}
