// npm run fuzz -- [target ...] [--seconds n] [--seed n] [--from n]
import { inspect, parseArgs } from 'node:util';
import { fuzz, TARGETS } from './fuzz.mjs';

function refuse(message) {
  console.error(`${message}
Usage: npm run fuzz -- [target ...] [--seconds 60] [--seed 1] [--from 0]
Targets: ${[...TARGETS.keys()].join(', ')}`);
  process.exit(2);
}

function readArguments() {
  const number = (preset) => ({ type: 'string', default: preset });
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { seconds: number('60'), seed: number('1'), from: number('0') },
  });
  for (const [name, value] of Object.entries(values))
    if (!/^\d{1,9}$/.test(value)) throw new Error(`--${name} is not a whole number.`);
  for (const name of positionals) if (!TARGETS.has(name)) throw new Error(`There is no target ${name}.`);
  return {
    names: positionals.length ? positionals : [...TARGETS.keys()],
    options: { seconds: Number(values.seconds), seed: Number(values.seed), from: Number(values.from) },
  };
}

async function report({ names, options }) {
  console.log(`Seed ${options.seed}, ${options.seconds} s for each target`);
  for (const name of names) {
    const { count, outcomes, finding } = await fuzz(TARGETS.get(name), options);
    const detail = Object.entries(outcomes).map(([outcome, times]) => `${times} ${outcome}`);
    console.log(
      `${name.padEnd(14)}${String(count).padStart(9)} inputs: ${finding?.kind ?? detail.join(', ')}`,
    );
    if (!finding) continue;
    console.log(`${finding.detail}
Input: ${inspect(finding.input, { depth: 4, maxStringLength: 400 })}
Again: npm run fuzz -- ${name} --seed ${options.seed} --from ${finding.index}\n`);
    process.exitCode = 1;
  }
}

let request;
try {
  request = readArguments();
} catch (error) {
  refuse(error.message);
}
await report(request);
