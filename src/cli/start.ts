// Loads the bundle through the V8 code cache that the build saved, if this is the Node that saved it.
// V8's own check is not enough: it accepts the cache of another patch release of Node, and then crashes.
import { closeSync, fstatSync, openSync, readFileSync, readSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Script } from 'node:vm';

const BUNDLE = join(__dirname, 'cli.js');
/** A cache is loaded whole. So that an idle run does not pay for these commands, they have their own. */
const isQuery = ['status', 'trace', 'history'].includes(process.argv[2] ?? '');
const CACHE = join(__dirname, isQuery ? 'query.cache' : 'cli.cache');

/**
 * Tells one build of Node from all others, wherever it is installed, without reading all of it: the first
 * page of an executable holds its layout and the linker's hash of its contents.
 */
function nodeFingerprint(): Buffer {
  const fd = openSync(process.execPath, 'r');
  try {
    const firstPage = Buffer.alloc(4096);
    readSync(fd, firstPage, 0, firstPage.length, 0);
    return Buffer.concat([firstPage, Buffer.from(JSON.stringify([fstatSync(fd).size, process.versions]))]);
  } finally {
    closeSync(fd);
  }
}

/** The file is V8's data, and then the fingerprint. */
function readCache(): Buffer | undefined {
  try {
    const [saved, fingerprint] = [readFileSync(CACHE), nodeFingerprint()];
    const isOurs = saved.subarray(-fingerprint.length).equals(fingerprint);
    return isOurs ? saved.subarray(0, -fingerprint.length) : undefined;
  } catch {
    // The cache only saves time.
    return undefined;
  }
}

/**
 * The build has made the bundle one function, all in ASCII. Read as Latin-1 and left as it is, its text stays
 * off V8's heap, where it would cost two copies and a garbage collection.
 */
export const script = new Script(readFileSync(BUNDLE, 'latin1'), {
  filename: BUNDLE,
  cachedData: readCache(),
});

export function saveCache(): void {
  writeFileSync(CACHE, Buffer.concat([script.createCachedData(), nodeFingerprint()]));
}

export function start(): void {
  script.runInThisContext()(require, BUNDLE, __dirname);
}
