import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { launch } from '../support/process.mjs';
import { ROOT } from '../support/tools.mjs';

/** For a test: runs a campaign, which must stage each of these kinds and find nothing wrong. */
export async function expectCleanCampaign(kinds, faults, ...flags) {
  const settings = ['--faults', faults, '--seed', 3, '--no-cluster', ...flags];
  const harness = launch([process.execPath, join(ROOT, 'test/chaos/main.mjs'), ...settings]);
  onTestFinished(() => harness.stop('SIGTERM'));
  const { code, stdout, stderr } = await harness.done;
  expect(code, stdout + stderr).toBe(0);
  expect(Array.from(stdout.matchAll(/^ {2}([a-z-]+) +[1-9]/gm), ([, kind]) => kind)).toEqual(kinds);
  expect(stdout).toMatch(/[1-9]\d{2,} messages received\n {2}No guarantee was violated/);
}
