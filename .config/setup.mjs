// Brings a checkout to a runnable state: installs what is missing, then builds.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const { dependencies, devDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const missing = (names) => names.some((name) => !existsSync(join(root, 'node_modules', name)));

// As `prepare`, only the build matters: a global install from git runs it with nothing installed,
// and compiles the SQLite addon elsewhere. Skipping scripts also keeps `prepare` from calling itself.
const preparing = process.env.npm_lifecycle_event === 'prepare';
const needed = [...Object.keys(dependencies), ...(preparing ? ['esbuild'] : Object.keys(devDependencies))];

if (missing(needed)) {
  const local = ['--include=dev', '--global=false', '--location=project', `--prefix=${root}`];
  const flags = [...local, '--no-audit', '--no-fund', ...(preparing ? ['--ignore-scripts'] : [])];
  console.error('Installing dependencies. Compiling SQLite can take a few minutes.');
  execFileSync('npm', ['ci', ...flags], { cwd: root, stdio: ['ignore', 2, 2] });
}

const { build } = await import('./build.mjs');
await build(root);
