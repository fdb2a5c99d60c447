// npm run chaos -- [--faults n] [--seed n] [--no-cluster] [--cli path]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { CLI, requireTools } from '../support/tools.mjs';
import { campaign } from './campaign.mjs';
import { leaderKill } from './cluster.mjs';

const { values } = parseArgs({
  options: {
    faults: { type: 'string', default: '1000' },
    seed: { type: 'string', default: '1' },
    cli: { type: 'string', default: CLI },
    'no-cluster': { type: 'boolean' },
    inside: { type: 'boolean' },
  },
});

// The disks to fill are tmpfs mounts, in a mount namespace that ends with the harness.
if (!values.inside) {
  requireTools({ unshare: 'util-linux', mount: 'mount' });
  const user = process.getuid() === 0 ? [] : ['--map-root-user'];
  const child = spawn(
    'unshare',
    [...user, '--mount', process.execPath, ...process.argv.slice(1), '--inside'],
    { stdio: 'inherit' },
  );
  process.on('SIGINT', () => {}).on('SIGTERM', () => child.kill());
  process.exit((await once(child, 'exit'))[0] ?? 1);
}

const root = mkdtempSync(join(tmpdir(), 'sweeper-chaos-'));
process.on('exit', () => rmSync(root, { recursive: true, force: true, maxRetries: 5 }));
process.on('SIGINT', () => process.exit(130)).on('SIGTERM', () => process.exit(143));
const options = { cli: resolve(values.cli), root, faults: Number(values.faults), seed: Number(values.seed) };

async function report(title, trial) {
  console.log(title);
  const { files, announced, duplicates, violations, endings } = await trial(options);
  for (const [fault, counts] of Object.entries(endings)) {
    const total = Object.values(counts).reduce((sum, count) => sum + count);
    const detail = Object.entries(counts).map(([ending, count]) => `${count} ${ending}`);
    console.log(`  ${String(total).padStart(4)} x ${fault}: ${detail.join(', ')}`);
  }
  console.log(`  ${files} files, ${announced} announced, ${duplicates} duplicate messages`);
  for (const [kind, found] of violations)
    console.log(`  VIOLATED: ${found.length} ${kind}, such as ${found[0]}`);
  if (!violations.length) console.log('  No guarantee was violated.');
  return violations.length;
}

let violated = options.faults ? await report(`${options.faults} faults, seed ${options.seed}`, campaign) : 0;
if (!values['no-cluster']) violated += await report('Three-node cluster', leaderKill);
process.exit(violated ? 1 : 0);
