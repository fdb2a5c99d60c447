// `consume --pipe -- command`: writes each message to a long-lived command as a JSON line.
import type { Stop } from '../../core/async';
import type { Log } from '../../core/log';
import { type Command, requireProgram } from '../command';
import type { Job } from '../job';
import { withCheckedFile } from '../message-file';
import type { FileFinder } from '../read-folder';
import { PacedPrefetch } from './paced-prefetch';
import { Pool } from './pool';

/** JSON allows these in a string, but some readers end a line at them. */
const toLine = (json: string) =>
  `${json.replace(/[\x85\u2028\u2029]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)}\n`;

export function pipeJob(command: Command, read: FileFinder, concurrency: number, stop: Stop, log: Log): Job {
  requireProgram(command);
  const pool = new Pool(command, concurrency, stop, log);
  const prefetch = new PacedPrefetch(concurrency);
  return {
    // Messages wait in the pool, so that no command is idle while the ledger claims or records an id.
    concurrency: Number.POSITIVE_INFINITY,
    prefetch,
    start: () => pool.start(),
    check: () => read.check(),
    run: (received, isWanted) =>
      pool.run(received.message.id, isWanted, async (send) => {
        const started = performance.now();
        const outcome = await (received.kind === 'record'
          ? send(toLine(received.json))
          : withCheckedFile(received, read, stop.abort, (path) =>
              send(toLine(JSON.stringify({ ...received.message, path }))),
            ));
        prefetch.record(performance.now() - started);
        return outcome;
      }),
    close: () => pool.close(),
  };
}
