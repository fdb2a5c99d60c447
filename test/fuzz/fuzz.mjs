// Runs one target in a thread, and watches it from outside for a crash, a hang and runaway memory.
//
// A target is a module that exports `inputs`, a fast-check arbitrary; `isRefusal`, which knows the parser's
// own errors; and `run`, which parses one input, asserts what must hold of the result, and names the outcome.
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import esbuild from 'esbuild';

const HERE = fileURLToPath(new URL('.', import.meta.url));

export const TARGETS = new Map(
  readdirSync(join(HERE, 'targets')).map((file) => [file.replace('.mjs', ''), join(HERE, 'targets', file)]),
);

const HEAP_MB = 256;
/** Buffers lie outside the heap, so the whole process is measured too. */
const GROWTH_MB = 512;
/** For an input that waits for something and uses no processor. */
const IDLE_MS = 50_000;

/** The thread's program, since Node cannot load the TypeScript of src/ by itself. */
async function bundle(target, outfile) {
  const contents = `import * as target from ${JSON.stringify(target)};
    import { inputAt, runInThread } from './thread.mjs';
    export const input = (seed, index) => inputAt(target, seed, index);
    runInThread(target);`;
  await esbuild.build({ stdin: { contents, resolveDir: HERE }, bundle: true, platform: 'node', outfile });
}

function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Resolves with the thread's counts of outcomes, or with what went wrong. */
function watch(thread, position, hangMs) {
  const baseline = process.memoryUsage.rss();
  let last = {};
  let timer;
  return new Promise((resolve) => {
    const found = (kind, detail) => resolve({ finding: { kind, detail, index: Atomics.load(position, 0) } });
    thread.on('message', (outcomes) => resolve({ outcomes }));
    thread.on('error', (error) => {
      if (error?.code === 'ERR_WORKER_OUT_OF_MEMORY')
        found('RUNAWAY MEMORY', `The heap passed ${HEAP_MB} MB.`);
      else
        found(
          error?.code === 'ERR_ASSERTION' ? 'WRONG RESULT' : 'CRASH',
          String(error?.stack).slice(0, 2000),
        );
    });
    thread.on('exit', () => found('HANG', 'It waits for a promise that nothing will settle.'));
    // Processor time, so that a busy machine is not taken for a hang.
    timer = setInterval(() => {
      const now = { index: Atomics.load(position, 0), cpu: cpuMs(), time: performance.now() };
      if (now.index !== last.index) last = now;
      if (process.memoryUsage.rss() - baseline > GROWTH_MB * 2 ** 20)
        found('RUNAWAY MEMORY', `The process grew by over ${GROWTH_MB} MB.`);
      else if (now.cpu - last.cpu > hangMs)
        found('HANG', `One input took over ${hangMs} ms of processor time.`);
      else if (now.time - last.time > IDLE_MS) found('HANG', `One input took over ${IDLE_MS} ms.`);
    }, 50);
  }).finally(() => {
    clearInterval(timer);
    return thread.terminate();
  });
}

/** Tries the seed's inputs from number `from` on, until `seconds` or `limit` is reached or one goes wrong. */
export async function fuzz(target, { seed, from = 0, seconds = Infinity, limit = Infinity, hangMs = 5000 }) {
  const dir = mkdtempSync(join(tmpdir(), 'sweeper-fuzz-'));
  try {
    const program = join(dir, 'thread.cjs');
    await bundle(target, program);
    const position = new Int32Array(new SharedArrayBuffer(4)).fill(from);
    const thread = new Worker(program, {
      workerData: { fuzz: { seed, from, seconds, limit, position } },
      // The stack is as large as a main thread's, where the config is read.
      resourceLimits: { maxOldGenerationSizeMb: HEAP_MB, stackSizeMb: 1.2 },
    });
    const { outcomes = {}, finding } = await watch(thread, position, hangMs);
    if (finding) finding.input = createRequire(import.meta.url)(program).input(seed, finding.index);
    return { count: position[0] - from + 1, outcomes, finding };
  } finally {
    rmSync(dir, { recursive: true });
  }
}
