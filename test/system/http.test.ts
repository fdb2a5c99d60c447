import { randomBytes } from 'node:crypto';
import { readFileSync, statfsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { FeedsSite } from '../support/feeds.mjs';
import { NEVER, serve } from '../support/http.mjs';
import { mountDisk, mountView } from '../support/mounts.mjs';
import { broker, proxied, Site, scratch } from '../support/site.mjs';
import { sha256, until } from '../support/util.mjs';
import { forTest } from './fixtures.mjs';

test.each(['ext4', 'xfs'])(
  'on %s, what got a 202 outlives a power cut, with its id and its key',
  async (type) => {
    const [disk, proxy] = [await forTest(mountDisk(type)), await proxied()];
    proxy.mode = 'closed';
    const site = new Site({ BROKER: proxy.url }, disk.dir);
    const { client, daemon } = await serve(site, NEVER, { cwd: '/' });
    const names = ['a.txt', 'b.txt', 'c.txt'];
    const putAll = async (to) => {
      const ids = [];
      for (const name of names)
        ids.push((await to.put(name, undefined, { 'idempotency-key': name })).json.id);
      return ids;
    };
    client.open('PUT', '/files/half.txt').request.write('half');
    const ids = await putAll(client);
    disk.cutPower();
    await daemon.stop('SIGKILL');
    disk.restart();

    site.settings.BROKER = broker.url;
    expect(await site.sweep()).toMatchObject({ published: 3 });
    const again = await serve(site, [...NEVER, '--rescan', '1s'], { cwd: '/' });
    expect(await putAll(again.client)).toEqual(ids);
    await until('the half upload to go', () => !site.ls('unread').length);
    await again.daemon.stop();
    const messages = await site.messages();
    site.expectDelivered(names, messages);
    expect(messages.map(({ id }) => id)).toEqual(ids);
  },
);

test('a full disk gives 507, whether or not the length is known, and is left as it was', async () => {
  const disk = await forTest(mountDisk('ext4'));
  const site = new Site({ STATE: `${scratch()}/state.db` }, disk.dir);
  const { client, daemon } = await serve(site, NEVER, { cwd: '/' });
  const { blocks, bsize } = statfsSync(disk.dir);
  const known = client.open('PUT', '/files/a.txt', {
    'content-length': blocks * bsize,
    expect: '100-continue',
  });
  expect((await known.answer).status).toBe(507);
  const unknown = client.open('PUT', '/files/a.txt');
  const piece = Buffer.alloc(2 ** 20);
  for (let sent = 0; sent <= blocks * bsize; sent += piece.length) unknown.request.write(piece);
  expect((await unknown.answer).status).toBe(507);
  expect(site.ls('unread')).toEqual([]);
  expect((await client.put('a.txt?wait=2m')).status).toBe(200);
  await daemon.stop();
});

test('a feed on a mount takes uploads, and when the mount freezes it holds up no other feed', async () => {
  const view = await forTest(mountView('bindfs', scratch()));
  const site = new FeedsSite({ far: { dir: view.dir }, near: {} });
  const { client, daemon } = await serve(site);
  const bytes = randomBytes(3e6);
  expect((await client.put('a.txt?wait=2m', bytes, {}, '/feeds/far')).status).toBe(200);
  expect(sha256(readFileSync(site.feeds.far.path('read', 'a.txt')))).toBe(sha256(bytes));

  await view.whileFrozen(async () => {
    const stuck = Array.from({ length: 8 }, () => client.put('b.txt', bytes, {}, '/feeds/far'));
    expect((await client.put('c.txt?wait=2m', 'c', {}, '/feeds/near')).status).toBe(200);
    for (const { json } of await Promise.all(stuck))
      expect(json).toMatchObject({ status: 503, detail: expect.stringContaining('stalled') });
  });
  await until(
    'the mount',
    async () => (await client.put('d.txt?wait=2m', 'd', {}, '/feeds/far')).status === 200,
  );
  await daemon.stop();
  expect(await site.sent()).toEqual(['far/a.txt', 'far/d.txt', 'near/c.txt']);
});
