import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { join, relative } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** Polls until `test` gives something truthy, and returns that. */
export async function until(what, test, timeoutMs = 120_000, everyMs = 10) {
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await sleep(everyMs)) {
    const result = await test();
    if (result) return result;
  }
  throw new Error(`Timed out waiting for ${what}`);
}

/** Below the range of outgoing connections, which could otherwise take it before it is used. */
export async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 15_000);
    const server = createServer().listen(port, '127.0.0.1');
    if (await once(server, 'listening').catch(() => false)) {
      await once(server.close(), 'close');
      return port;
    }
  }
}

/** A seeded generator (xorshift32) of numbers in [0, 1). */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  const random = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  random.below = (limit) => Math.floor(random() * limit);
  random.pick = (items) => items[random.below(items.length)];
  return random;
}

/** Everything but folders, at any depth, sorted. Symlinks are not followed. */
export function filesUnder(root, folder = root) {
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { withFileTypes: true })
    .flatMap((entry) =>
      entry.isDirectory()
        ? filesUnder(root, join(folder, entry.name))
        : [relative(root, join(folder, entry.name))],
    )
    .sort();
}

export const jsonLines = (text) =>
  text
    .split('\n')
    .filter((line) => /^[[{]/.test(line))
    .map((line) => JSON.parse(line));

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
