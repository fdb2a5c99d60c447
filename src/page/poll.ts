// Keeps the answer to a request fresh: one request at a time, and none while the tab is hidden.
import { useContext, useEffect, useRef, useState } from 'preact/hooks';
import { sleep } from '../core/async';
import { ApiContext, type RequestError } from './api';
import { whenVisible } from './clock';

export interface Polled<T> {
  /** The last good answer, which outlasts an error. */
  data?: T;
  /** When that came, by the browser's clock. */
  at?: number;
  error?: RequestError;
}

interface Pace<T> {
  everyMs: number;
  /** A figure from the overview. When it changes, the answer has probably changed too, and is read sooner. */
  revision?: string;
  /** Whether an answer disagrees with the overview, and so is worth asking for again soon. */
  isBehind?(data: T): boolean;
}

const TICK_MS = 250;
const SOON_MS = 2000;
/** The daemon may answer from its cache, so a change is followed by one more read. */
const AGAIN_MS = 6000;
/** A read for a new revision rests this many times as long as it took: a large backlog is slow to list. */
const REST = 10;

/** With no `path`, it asks nothing. */
export function usePoll<T>(path: string | undefined, pace: Pace<T>): Polled<T> {
  const api = useContext(ApiContext);
  const [state, setState] = useState<Polled<T> & { path?: string }>({});
  const latest = useRef(pace);
  latest.current = pace;
  const { everyMs } = pace;

  useEffect(() => {
    if (!path) return undefined;
    const stop = new AbortController();
    const { signal } = stop;
    const poll = async () => {
      let known: Polled<T> = {};
      let seen: string | undefined;
      for (await whenVisible(); !signal.aborted; await whenVisible()) {
        const hasChanged = seen !== latest.current.revision;
        seen = latest.current.revision;
        const started = performance.now();
        known = await api.get<T>(path, signal).then(
          (data) => ({ data, at: Date.now() }),
          (error) => ({ ...known, error }),
        );
        if (signal.aborted) return;
        setState({ ...known, path });
        if (known.error?.status === 401) return;

        const ended = performance.now();
        const restMs = seen === undefined || known.error ? 0 : (ended - started) * REST;
        const isDoubtful = hasChanged || known.error || (known.data && latest.current.isBehind?.(known.data));
        const usualMs = isDoubtful ? Math.min(AGAIN_MS, everyMs) : everyMs;
        const pauseMs = () => Math.max(restMs, seen === latest.current.revision ? usualMs : SOON_MS);
        while (!signal.aborted && performance.now() - ended < pauseMs()) await sleep(TICK_MS);
      }
    };
    void poll();
    return () => {
      stop.abort();
      setState({});
    };
  }, [api, path, everyMs]);

  return state.path === path ? state : {};
}
