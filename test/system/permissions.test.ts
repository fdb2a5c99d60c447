// Files and folders of other users.
import { chmodSync, chownSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { otherFileSystem, Site } from '../support/site.mjs';
import { findings, UnprivilegedSite } from './fixtures.mjs';

const [OWNER, GROUP] = [4321, 4000];

function give(path, mode) {
  chownSync(path, OWNER, GROUP);
  chmodSync(path, mode);
}

describe.each([
  { what: 'a subfolder that it may not write', file: 'batch/a.txt', obstacle: 'batch', mode: '755' },
  { what: 'a sticky unread', file: 'a.txt', obstacle: '', mode: '1777' },
  { what: 'a file that it may not read', file: 'a.txt', obstacle: 'a.txt', mode: '600' },
])('$what is named with its owner and mode', ({ file, obstacle, mode }) => {
  function blockedSite() {
    const site = new UnprivilegedSite({ RECURSIVE: 'true', SETTLE: '0' });
    give(site.drop(file), 0o644);
    give(site.path('unread', obstacle), Number.parseInt(mode, 8));
    return site;
  }

  function expectExplained(site, texts) {
    const wanted = [obstacle || 'unread', `\\b${OWNER}\\b`, `\\b0?${mode}\\b`];
    const hasAll = new RegExp(wanted.map((part) => `(?=.*${part})`).join(''), 's');
    expect(texts).toContainEqual(expect.stringMatching(hasAll));
    const blamesRead = (text) => text.includes(site.path('read')) || text.includes('moved to read: ');
    expect(texts.filter(blamesRead)).toEqual([]);
  }

  test('by the run', async () => {
    const site = blockedSite();
    const { json, logs } = await site.run();
    const complaints = logs.filter(({ level }) => level !== 'info');
    expectExplained(site, [json.error ?? '', ...complaints.map(({ msg, hint = '' }) => `${msg} ${hint}`)]);
    expect(await site.messages()).toEqual([]);
    expect([...site.ls('unread'), ...site.ls('failed')]).toEqual([file]);
  });

  test('by check', async () => {
    const site = blockedSite();
    expectExplained(site, await findings(site, 'warn', 'fail'));
  });

  test('by a dry run', async () => {
    const site = blockedSite();
    const forecasts = await site.ask('run', '--dry-run');
    expect(forecasts).toMatchObject([{ name: file, fate: 'failed' }]);
    expectExplained(site, [`${forecasts[0].name} ${forecasts[0].detail}`]);
  });
});

describe('a copy to another file system', () => {
  async function copyMadeBy(site) {
    give(site.drop('a.txt'), 0o640);
    expect(await site.sweep()).toMatchObject({ published: 1 });
    const { uid, gid, mode } = statSync(site.path('read', 'a.txt'));
    return { uid, gid, mode: (mode & 0o7777).toString(8) };
  }

  test('keeps its group when sweeper is a member', async () => {
    const site = new UnprivilegedSite({ READ: otherFileSystem(), SETTLE: '0' });
    site.groups = [GROUP];
    expect(await copyMadeBy(site)).toEqual({ uid: site.account.uid, gid: GROUP, mode: '640' });
  });

  test('keeps its owner too when sweeper is root', async () => {
    const site = new Site({ READ: otherFileSystem() });
    expect(await copyMadeBy(site)).toEqual({ uid: OWNER, gid: GROUP, mode: '640' });
  });
});
