// The fuzzed thread. An input follows from the seed and its number, so the watchdog needs only the number.
import { parentPort, workerData } from 'node:worker_threads';
import fc from 'fast-check';

const BATCH = 64;
let batch = {};

export function inputAt({ inputs }, seed, index) {
  const number = Math.floor(index / BATCH);
  if (batch.number !== number) {
    const options = {
      seed: Math.imul(seed, 0x9e3779b1) ^ number,
      numRuns: BATCH,
      unbiased: number % 2 === 0,
    };
    batch = { number, inputs: fc.sample(inputs, options) };
  }
  return batch.inputs[index % BATCH];
}

async function outcomeOf({ run, isRefusal }, input) {
  try {
    return await run(input);
  } catch (error) {
    if (isRefusal(error)) return 'refused';
    throw error;
  }
}

export async function runInThread(target) {
  if (!workerData?.fuzz) return;
  const { seed, from, seconds, limit, position } = workerData.fuzz;
  const end = performance.now() + seconds * 1000;
  const outcomes = {};
  let index = from;
  do {
    Atomics.store(position, 0, index);
    const outcome = await outcomeOf(target, inputAt(target, seed, index));
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  } while (++index - from < limit && performance.now() < end);
  parentPort.postMessage(outcomes);
}
