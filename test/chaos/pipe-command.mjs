// For `sweeper consume --pipe`: answers with each file's hash, and fails the files whose name says so.
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { sha256 } from '../support/util.mjs';

for await (const line of createInterface(process.stdin)) {
  const { id, path, originalName } = JSON.parse(line);
  const ok = !originalName.startsWith('bad-');
  console.log(JSON.stringify(ok ? { id, ok, result: sha256(readFileSync(path)) } : { id, ok, error: 'bad' }));
}
