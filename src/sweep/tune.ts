import { setFlagsFromString } from 'node:v8';

/** What a snapshot holds on the heap for each file, and how much garbage may gather beside it. */
const FILE_BYTES = 100;
const GARBAGE_BYTES = 20e6;

/** Sets V8 up for a run with a large snapshot. */
export function tuneEngine(files: number): void {
  // Left to itself, V8 lets garbage grow to several times what the snapshot holds.
  const percent = Math.round((100 * GARBAGE_BYTES) / (files * FILE_BYTES));
  setFlagsFromString(`--heap-growing-percent=${Math.min(100, Math.max(15, percent))}`);
  // And it takes the claims under way for long-lived, and makes them where only a full collection frees them.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // The work is mostly system calls, so deep inlining costs more time and memory to compile than it saves.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=250');
}
