import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { launch } from '../support/process.mjs';
import { ROOT } from '../support/tools.mjs';

test('a short campaign with every kind of fault violates no guarantee', async () => {
  const harness = launch([
    process.execPath,
    join(ROOT, 'test/chaos/main.mjs'),
    '--faults',
    20,
    '--seed',
    3,
    '--no-cluster',
  ]);
  onTestFinished(() => harness.stop('SIGTERM'));
  const { code, stdout, stderr } = await harness.done;
  expect([code, stdout], stdout + stderr).toEqual([
    0,
    expect.stringMatching(/[1-9]\d{2,} announced.*\n {2}No guarantee was violated/),
  ]);
}, 240_000);
