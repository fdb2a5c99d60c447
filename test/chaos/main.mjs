// npm run chaos -- [--faults n] [--seed n] [--only kind,kind] [--no-root] [--no-cluster] [--cli path]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { CLI, requireTools } from '../support/tools.mjs';
import { campaign, KINDS } from './campaign.mjs';
import { leaderKill } from './cluster.mjs';

const { values } = parseArgs({
  options: {
    faults: { type: 'string', default: '1000' },
    seed: { type: 'string', default: '1' },
    only: { type: 'string' },
    cli: { type: 'string', default: CLI },
    'no-root': { type: 'boolean', default: process.getuid() !== 0 },
    'no-cluster': { type: 'boolean' },
    inside: { type: 'boolean' },
  },
});

function refuse(message) {
  console.error(message);
  process.exit(2);
}

for (const flag of ['faults', 'seed'])
  if (!/^\d+$/.test(values[flag])) refuse(`--${flag} takes a whole number, not "${values[flag]}".`);
const wanted = values.only?.split(',') ?? Object.keys(KINDS);
for (const name of wanted)
  if (!Object.hasOwn(KINDS, name))
    refuse(`There is no kind "${name}". Choose from ${Object.keys(KINDS).join(', ')}.`);
const leftOut = wanted.filter((name) => values['no-root'] && KINDS[name].needsRoot);
if (values.only && leftOut.length) refuse(`${leftOut.join(' and ')} can only be run by root.`);
const kinds = wanted.filter((name) => !leftOut.includes(name));

// A campaign has a scratch folder and a mount namespace of its own, so several can run side by side.
if (!values.inside) {
  const forRoot = { setpriv: 'util-linux', 'mkfs.ext4': 'e2fsprogs', 'mkfs.xfs': 'xfsprogs' };
  requireTools({ unshare: 'util-linux', mount: 'mount', cc: 'gcc', ...(!values['no-root'] && forRoot) });
  const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'sweeper-chaos-')));
  chmodSync(scratch, 0o755);
  const command = [process.execPath, ...process.argv.slice(1), '--inside'];
  const child = spawn(
    'unshare',
    process.getuid() === 0
      ? ['--mount', ...command]
      : ['--map-root-user', '--mount', ...command, '--no-root'],
    { stdio: 'inherit', env: { ...process.env, TMPDIR: scratch } },
  );
  process.on('SIGINT', () => {}).on('SIGTERM', () => child.kill());
  const [code] = await once(child, 'exit');
  rmSync(scratch, { recursive: true, force: true, maxRetries: 10 });
  process.exit(code ?? 1);
}

process.on('SIGINT', () => process.exit(130)).on('SIGTERM', () => process.exit(143));
const [faults, seed] = [Number(values.faults), Number(values.seed)];

function printTable(tallies) {
  const row = (kind, count, seconds, endings) =>
    console.log(`  ${kind.padEnd(18)}${String(count).padStart(6)}${String(seconds).padStart(9)}  ${endings}`);
  row('KIND', 'FAULTS', 'SECONDS', 'WHAT CAME OF THEM');
  for (const [kind, { endings, ms }] of Object.entries(tallies)) {
    const counts = Object.entries(endings).sort(([, a], [, b]) => b - a);
    const total = counts.reduce((sum, [, count]) => sum + count, 0);
    row(kind, total, Math.round(ms / 1000), counts.map(([ending, count]) => `${count} ${ending}`).join('; '));
  }
}

async function report(title, trial) {
  console.log(title);
  const { tallies, verdicts } = await trial({
    cli: resolve(values.cli),
    root: tmpdir(),
    faults,
    seed,
    kinds,
  });
  printTable(tallies);
  let violated = 0;
  for (const [scene, { summary, violations }] of Object.entries(verdicts)) {
    console.log(`  ${scene}: ${summary}`);
    for (const [kind, found] of Object.entries(violations).filter(([, found]) => found.length)) {
      console.log(`  VIOLATED in ${scene}: ${found.length} ${kind}, such as ${found[0]}`);
      violated++;
    }
  }
  if (!violated) console.log('  No guarantee was violated.');
  return violated;
}

if (faults && leftOut.length) console.log(`Left out, since they need root: ${leftOut.join(', ')}`);
let violated = faults ? await report(`${faults} faults, seed ${seed}`, campaign) : 0;
if (!values['no-cluster']) violated += await report('Three-node cluster', leaderKill);
process.exit(violated ? 1 : 0);
