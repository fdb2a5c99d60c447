import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/tools.mjs';

/** Builds a commit of this repository in `dir`, with the modules installed here. Returns its CLI. */
export function buildRelease(commit, dir) {
  mkdirSync(dir);
  execFileSync('tar', ['-x', '-C', dir], {
    input: execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 28 }),
  });
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
  const build = `import { build } from './.config/build.mjs'; await build(process.cwd());`;
  execFileSync(process.execPath, ['--input-type=module', '-e', build], { cwd: dir, stdio: 'inherit' });
  return join(dir, 'bin/sweeper.js');
}
