// Sets V8 up for a run with a large snapshot.

/** The number of files from which that is worth it. */
const LARGE = 20_000;

/** What a snapshot holds on the heap for each file, and how much garbage may gather beside it. */
const FILE_BYTES = 100;
const GARBAGE_BYTES = 20e6;

/** Call it as the listing grows: each full collection sets the limit for the next, by the flags of that moment. */
export function tuneEngine(files: number): void {
  if (files <= LARGE) return;
  const { setFlagsFromString }: typeof import('node:v8') = require('node:v8');
  // Left to itself, V8 lets garbage grow to several times what the snapshot holds.
  const percent = Math.round((100 * GARBAGE_BYTES) / (files * FILE_BYTES));
  setFlagsFromString(`--heap-growing-percent=${Math.min(100, Math.max(15, percent))}`);
  // And it takes the claims under way for long-lived, and makes them where only a full collection frees them.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // The work is mostly system calls, so deep inlining costs more time and memory to compile than it saves.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=250');
}
