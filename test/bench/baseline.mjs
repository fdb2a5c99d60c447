// The first release, which the scenarios that it can run measure side by side with today's code.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../support/tools.mjs';

export const BASELINE = '7fb209b';

function build() {
  const dir = mkdtempSync(join(tmpdir(), 'sweeper-baseline-'));
  process.on('exit', () => rmSync(dir, { recursive: true, force: true }));
  execFileSync('tar', ['-x', '-C', dir], {
    input: execFileSync('git', ['archive', BASELINE], { cwd: ROOT, maxBuffer: 2 ** 28 }),
  });
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
  const script = `import { build } from './.config/build.mjs'; await build(process.cwd());`;
  execFileSync(process.execPath, ['--input-type=module', '-e', script], { cwd: dir, stdio: 'inherit' });
  return join(dir, 'bin/sweeper.js');
}

let cli;

/** It is built on first use, with the modules installed here. */
export function baselineCli() {
  cli ??= build();
  return cli;
}

/** The measure that something takes no longer than it did. */
export const noSlower = (what, sweeper, baseline) => [
  `${what}, times that of commit ${BASELINE}`,
  sweeper.seconds / baseline.seconds,
  'at most',
  1,
];
