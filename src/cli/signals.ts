import type { Stop } from '../core/async';
import { EXIT, type StopSignal } from './exit';

/** A sweep has 10 s after a signal: this long to drain, and the rest to record what it has not done. */
const DRAIN_MS = 9000;
const RECORD_MS = 900;

export interface Signals extends Stop {
  received?: StopSignal;
}

/** The first signal drains, and a second one aborts. With `deadline`, so does time. */
export function handleSignals({ deadline }: { deadline: boolean }): Signals {
  const [drain, abort] = [new AbortController(), new AbortController()];
  const signals: Signals = { drain: drain.signal, abort: abort.signal };
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    const giveUp = () => {
      abort.abort();
      if (!deadline) return;
      // A file call is hanging. An orderly exit would wait for its thread, and PID 1 cannot kill itself.
      setTimeout(() => {
        process.kill(process.pid, 'SIGKILL');
        process.exit(EXIT[name]);
      }, RECORD_MS).unref();
    };
    process.on(name, () => {
      if (signals.received) return giveUp();
      signals.received = name;
      drain.abort();
      if (deadline) setTimeout(giveUp, DRAIN_MS).unref();
    });
  }
  return signals;
}
