// The entry point of a feed process. It does jobs for the sweeper that started it, and never outlives it.
import { setMaxListeners } from 'node:events';
import { statfsSync } from 'node:fs';
import { type Deferred, deferred } from '../core/async';
import { messageOf } from '../core/errors';
import type { Log } from '../core/log';
import { type JobRequest, perform } from './jobs';
import { type FromChild, routesOf, type Settled, settle, type ToChild, unsettle } from './protocol';
import { remotePublisher } from './remote-publisher';

/** A sweeper that stands still must not keep its feeds from the others for ever. */
const MAX_SILENT_SECONDS = 60;

const steps = { drain: new AbortController(), abort: new AbortController() };
const stop = { drain: steps.drain.signal, abort: steps.abort.signal };
const running = new Map<number, JobRequest>();
const calls = new Map<number, Deferred<Settled>>();
let lastCall = 0;
let silentSeconds = 0;

/** An orderly exit would wait for a thread that hangs, and a run is safe to kill at any instant. */
const die = () => process.kill(process.pid, 'SIGKILL');
const send = (message: FromChild) => process.send?.(message, (error: Error | null) => error && die());

/** `statfs` is never answered from a cache, so this hangs if the mount is frozen. */
function touch(points: string[]): void {
  for (const point of points) {
    try {
      statfsSync(point);
    } catch {
      // An error is an answer too.
    }
  }
}

function logOf(job: number, isDebug: boolean): Log {
  const writer = (level: Exclude<keyof Log, 'isDebug'>) => (fields: object, message: string) => {
    if (level !== 'debug' || isDebug) send({ is: 'log', job, level, fields, message });
  };
  return {
    isDebug,
    debug: writer('debug'),
    info: writer('info'),
    warn: writer('warn'),
    error: writer('error'),
  };
}

function ask(question: (call: number) => FromChild): Promise<unknown> {
  const answer = deferred<Settled>();
  calls.set(++lastCall, answer);
  send(question(lastCall));
  return answer.promise.then(unsettle);
}

async function work(job: number, request: JobRequest, isDebug: boolean): Promise<void> {
  running.set(job, request);
  // It is better to hang here than with the run lock.
  touch(request.points);
  const settled = await settle(
    perform(request, {
      log: logOf(job, isDebug),
      stop,
      observe: () => send({ is: 'locked', job }),
      publisher: () =>
        remotePublisher(routesOf(request.site.options), (asked) =>
          ask((call) => ({ is: 'call', job, call, ...asked })),
        ),
      show: async (lines) => void (await ask((call) => ({ is: 'show', job, call, lines }))),
    }),
  );
  running.delete(job);
  send({ is: 'done', job, settled });
}

process.on('message', (message: ToChild) => {
  silentSeconds = 0;
  if (message.is === 'job') void work(message.job, message.request, message.isDebug);
  else if (message.is === 'stop') steps[message.step].abort();
  else if (message.is === 'answer') {
    calls.get(message.call)?.resolve(message.settled);
    calls.delete(message.call);
  } else {
    touch([...running.values()][0]?.points ?? []);
    send({ is: 'pong' });
  }
});

process.on('disconnect', die);
process.on('uncaughtException', (error) => {
  for (const job of running.keys()) logOf(job, false).error({ stack: error.stack }, messageOf(error));
  die();
});
// A terminal or systemd signals the whole group. It is the sweeper that says when to stop.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => {});
setMaxListeners(0, stop.drain, stop.abort);
setInterval(() => running.size && ++silentSeconds > MAX_SILENT_SECONDS && die(), 1000);
