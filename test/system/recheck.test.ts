// What follows when a file whose writers could not be seen changes after its message.
import { appendFileSync, chmodSync, closeSync, openSync, readdirSync, rmSync, writeSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { otherFileSystem } from '../support/site.mjs';
import { expectAnnounced, UnprivilegedSite } from './fixtures.mjs';

const FIRST = 'first bytes';

/** `write` goes through a descriptor that was opened before the sweep, as a slow producer's would. */
async function announced(settings = {}) {
  const site = new UnprivilegedSite(settings);
  const fd = openSync(site.dropAsUploader('a.txt', FIRST), 'r+');
  onTestFinished(() => closeSync(fd));
  const first = expectAnnounced((await site.sweepSettled()).messages, FIRST);
  return { site, first, write: (text, at) => writeSync(fd, text, at) };
}

const ONE_WARNING = [expect.objectContaining({ msg: expect.stringContaining('a.txt') })];
const QUIET = { warnings: [], messages: [] };

test.each([
  ['keeps its size', 'FIRST bytes'],
  ['grows with other first bytes', 'FIRST bytes and more'],
])('a file that is rewritten and %s gets one warning and no message', async (_name, content) => {
  const { site, write } = await announced();
  write(content, 0);
  expect(await site.sweepSettled()).toMatchObject({ warnings: ONE_WARNING, messages: [] });
  expect(await site.sweepSettled()).toMatchObject(QUIET);
  expect(site.text('read', 'a.txt')).toBe(content);
});

test('a held source that is rewritten gets one warning, and is sent as a new file', async () => {
  const { site, first, write } = await announced({ READ: otherFileSystem() });
  write('FIRST bytes', 0);
  const runs = [await site.sweepSettled(), await site.sweepSettled()];
  expect(runs.flatMap((run) => run.warnings)).toEqual(ONE_WARNING);
  const messages = runs.flatMap((run) => run.messages);
  expect(expectAnnounced(messages, 'FIRST bytes', { originalName: 'a.txt' }).id).not.toBe(first.id);
  expect(site.text('read', 'a.txt')).toBe(FIRST);
  expect(await site.sweepSettled()).toMatchObject(QUIET);
});

test.each([
  ['the same', () => undefined],
  ['another', otherFileSystem],
])('with read on %s file system, a deleted file is no news and its name is free', async (_name, read) => {
  const { site, first } = await announced({ READ: read() });
  rmSync(first.path);
  expect(await site.sweepSettled()).toMatchObject(QUIET);

  site.dropAsUploader('a.txt', `${FIRST} and more`);
  expectAnnounced((await site.sweepSettled()).messages, `${FIRST} and more`, { fileName: 'a.txt' });
  expect(await site.sweepSettled()).toMatchObject(QUIET);
});

test('a name that is dropped again before any run saw it deleted gets one plain message', async () => {
  const site = new UnprivilegedSite();
  site.dropAsUploader('a.txt', FIRST);
  // With no descriptor left, the new file may get the old one's inode number.
  rmSync(expectAnnounced((await site.sweepSettled()).messages, FIRST).path);
  site.dropAsUploader('a.txt', `${FIRST} and more`);
  expectAnnounced((await site.sweepSettled()).messages, `${FIRST} and more`);
  expect(await site.sweepSettled()).toMatchObject(QUIET);
});

test('a consumer that appends after every message causes three more at most', async () => {
  const { site, first } = await announced();
  appendFileSync(first.path, ' seen');
  const supersededBy = async (sweeping) => {
    const { messages } = await sweeping;
    for (const { path } of messages) appendFileSync(path, ' seen');
    return messages.map((message) => message.supersedes);
  };
  for (const expected of [[first.id], [first.id], [], []])
    expect(await supersededBy(site.sweepSettled())).toEqual(expected);
  for (const expected of [[first.id], []])
    expect(await supersededBy(site.sweepAfterRechecks())).toEqual(expected);
  expect(await supersededBy(site.sweepSettled())).toEqual([]);
});

test('once recheckFor has passed, growth gets no message', async () => {
  const { site, write } = await announced();
  await site.sweepAfterRechecks();
  write(' and more', FIRST.length);
  expect((await site.sweepSettled()).messages).toEqual([]);
});

test('with recheckFor off, no source is held and growth gets no message', async () => {
  for (const READ of [undefined, otherFileSystem()]) {
    const { site, write } = await announced({ READ, RECHECK_FOR: 'off' });
    expect([readdirSync(site.path('unread')), site.heldFiles()]).toEqual([[], []]);
    write(' and more', FIRST.length);
    expect(await site.sweepSettled()).toMatchObject(QUIET);
  }
});

test('a source is held only if its writers could not be seen', async () => {
  const site = new UnprivilegedSite({ READ: otherFileSystem() });
  site.capabilities = ['lease'];
  site.dropAsUploader('a.txt');
  await site.sweepSettled();
  expect([readdirSync(site.path('unread')), site.heldFiles()]).toEqual([[], []]);

  site.capabilities = [];
  site.dropAsUploader('b.txt');
  await site.sweepSettled();
  expect([site.heldFiles().length, site.ls('read')]).toEqual([1, ['a.txt', 'b.txt']]);
});

test('prune spares a file for as long as it is rechecked', async () => {
  const { site } = await announced();
  expect(await site.ask('prune', '--older-than', '0', '--dry-run')).toMatchObject({ files: 0 });
  expect(await site.ask('prune', '--older-than', '0')).toMatchObject({ outcome: 'success', files: 0 });
  expect(site.ls('read')).toEqual(['a.txt']);

  await site.sweepAfterRechecks();
  expect(await site.ask('prune', '--older-than', '0')).toMatchObject({ outcome: 'success', files: 1 });
  expect(site.ls('read')).toEqual([]);
});

test('retention spares a file for as long as it is rechecked', async () => {
  const { site, first, write } = await announced();
  site.settings.RETENTION = '1ms';
  await site.sweepSettled();
  expect(site.ls('read')).toEqual(['a.txt']);
  write(' and more', FIRST.length);
  expectAnnounced((await site.sweepSettled()).messages, `${FIRST} and more`, { supersedes: first.id });

  await site.sweepAfterRechecks();
  await site.sweepAfterRechecks();
  expect(site.ls('read')).toEqual([]);
});

test('with the ledger on another file system too, the source is held in a hidden folder of unread', async () => {
  const STATE = otherFileSystem();
  chmodSync(STATE, 0o777);
  const { site, write, first } = await announced({ READ: otherFileSystem(), STATE });
  expect(readdirSync(site.path('unread'))).toEqual(['.sweeper-held']);
  write(' and more', FIRST.length);
  expectAnnounced((await site.sweepSettled()).messages, `${FIRST} and more`, { supersedes: first.id });
  await site.sweepAfterRechecks();
  expect(readdirSync(site.path('unread'))).toEqual([]);
});

test('after a burst, a run looks only at the newest files, and at the others when they are due', async () => {
  const site = new UnprivilegedSite({ ORDER: 'name' });
  const names = site.dropMany(2000);
  const { messages } = await site.sweepSettled();
  // The first look at them all is due after a minute, however long that run has taken here.
  site.sql('UPDATE rechecks SET due_at = due_at + 600000');
  for (const name of [names[0], names.at(-1)]) appendFileSync(site.path('read', name), ' and more');
  expect((await site.sweepSettled()).messages).toMatchObject([{ supersedes: messages.at(-1).id }]);
  site.sql('UPDATE rechecks SET due_at = 0');
  expect((await site.sweepSettled()).messages).toMatchObject([{ supersedes: messages[0].id }]);

  await site.sweeper('replay', '--match', names[0]);
  expect(await site.messages()).toMatchObject([{ size: messages[0].size + ' and more'.length }]);
});
