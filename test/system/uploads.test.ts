// Uploads by another user through real servers, paused in the middle of the file.
import { chmodSync, chownSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { BLOCK, SERVERS, startServer, UPLOADER } from '../support/servers.mjs';
import { otherFileSystem } from '../support/site.mjs';
import { sha256 } from '../support/util.mjs';
import { expectAnnounced, forTest, randomText, UnprivilegedSite } from './fixtures.mjs';

const WHOLE = randomText(8 * BLOCK);
const HALF = WHOLE.subarray(0, 4 * BLOCK);

async function pausedUpload(kind, settings = {}, name = 'a.txt') {
  const site = new UnprivilegedSite(settings);
  // vsftpd refuses a root folder that the uploader may write.
  chmodSync(site.dir, 0o775);
  chownSync(site.dir, 0, site.account.gid);
  const server = await forTest(startServer(kind, site.dir));
  const upload = await server.upload(name, WHOLE);
  await upload.pauseAt(HALF.length);
  expect(statSync(site.path('unread', name)).uid).toBe(UPLOADER.uid);
  return { site, upload };
}

describe.each(SERVERS)('through %s', (kind) => {
  test('with CAP_LEASE, the file waits and is sent once, whole', async () => {
    const { site, upload } = await pausedUpload(kind);
    site.capabilities = ['lease'];
    expect(await site.sweepSettled()).toMatchObject({ record: { waiting: 1, published: 0 }, messages: [] });
    expect(await site.ask('trace', 'a.txt')).toMatchObject([
      { state: 'waiting', reason: expect.stringContaining('open for writing') },
    ]);

    await upload.finish();
    expectAnnounced((await site.sweepSettled()).messages, WHOLE, { fileName: 'a.txt' });
    expect((await site.sweepSettled()).messages).toEqual([]);
    expect([site.ls('unread'), site.ls('read')]).toEqual([[], ['a.txt']]);
  });

  test('without it, the whole file supersedes the half under the same name', async () => {
    const { site, upload } = await pausedUpload(kind);
    const first = expectAnnounced((await site.sweepSettled()).messages, HALF);

    await upload.finish();
    expectAnnounced((await site.sweepSettled()).messages, WHOLE, {
      supersedes: first.id,
      fileName: 'a.txt',
      originalName: 'a.txt',
    });
    expect((await site.sweepSettled()).messages).toEqual([]);
    expect([site.ls('unread'), site.ls('read')]).toEqual([[], ['a.txt']]);
  });

  test('with read on another file system, the source is held and the whole arrives beside the half', async () => {
    const { site, upload } = await pausedUpload(kind, { READ: otherFileSystem() });
    const first = expectAnnounced((await site.sweepSettled()).messages, HALF, { fileName: 'a.txt' });
    expect([site.ls('unread'), site.heldFiles().length]).toEqual([[], 1]);

    await upload.finish();
    const second = expectAnnounced((await site.sweepSettled()).messages, WHOLE, {
      supersedes: first.id,
      fileName: expect.stringMatching(/^a-\w+\.txt$/),
      originalName: 'a.txt',
    });
    expect(sha256(readFileSync(first.path))).toBe(first.sha256);
    expect((await site.sweepSettled()).messages).toEqual([]);
    expect(site.heldFiles()).toHaveLength(1);

    expect((await site.sweepAfterRechecks()).messages).toEqual([]);
    expect([readdirSync(site.path('unread')), site.heldFiles()]).toEqual([[], []]);
    expect(site.ls('read')).toEqual([second.fileName, 'a.txt']);
  });
});

test('the default settings heal a paused upload', async () => {
  const { site, upload } = await pausedUpload('sftp', { SETTLE: undefined });
  const first = expectAnnounced((await site.sweepSettled()).messages, HALF);
  await upload.finish();
  expectAnnounced((await site.sweepSettled()).messages, WHOLE, { supersedes: first.id });
});

test('an upload bound for unknown on another file system ends up whole there', async () => {
  const { site, upload } = await pausedUpload('sftp', { UNKNOWN: otherFileSystem() }, 'a.bin');
  expect(await site.sweepSettled()).toMatchObject({ record: { unknown: 1 }, messages: [] });
  await upload.finish();
  expect((await site.sweepSettled()).messages).toEqual([]);
  expect(site.ls('unknown').map((name) => sha256(site.text('unknown', name)))).toContain(sha256(WHOLE));

  expect((await site.sweepAfterRechecks()).messages).toEqual([]);
  expect([readdirSync(site.path('unread')), site.heldFiles()]).toEqual([[], []]);
});

test.each([
  ['the same', () => undefined],
  ['another', otherFileSystem],
])(
  'with read on %s file system, an upload that pauses twice supersedes the first id',
  async (_name, read) => {
    const { site, upload } = await pausedUpload('sftp', { READ: read() });
    const first = expectAnnounced((await site.sweepSettled()).messages, HALF);

    const more = WHOLE.subarray(0, 6 * BLOCK);
    const growing = site.settings.READ ? site.heldFiles() : [first.path];
    expect(growing).toHaveLength(1);
    await upload.pauseAt(more.length, growing[0]);
    const second = expectAnnounced((await site.sweepSettled()).messages, more, { supersedes: first.id });

    await upload.finish();
    const last = expectAnnounced((await site.sweepSettled()).messages, WHOLE, { supersedes: first.id });
    expect(last.id).not.toBe(second.id);
  },
);
