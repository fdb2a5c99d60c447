// Loads the bundle through the V8 code cache that the build saved. Under another version of Node,
// V8 rejects the cache and compiles as usual.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Script } from 'node:vm';

const BUNDLE = join(__dirname, 'cli.js');
export const CACHE = join(__dirname, 'cli.cache');

export const script = new Script(
  `(function (require, __filename, __dirname) {${readFileSync(BUNDLE, 'utf8')}\n})`,
  {
    filename: BUNDLE,
    cachedData: existsSync(CACHE) ? readFileSync(CACHE) : undefined,
  },
);

export function start(): void {
  script.runInThisContext()(require, BUNDLE, __dirname);
}
