// read on a file system that refuses some characters and ignores case.
import { expect, test } from 'vitest';
import { mountExfat } from '../support/mounts.mjs';
import { Site } from '../support/site.mjs';
import { expectAnnounced, forTest } from './fixtures.mjs';

const siteOnExfat = async (settings = {}) =>
  new Site({ READ: (await forTest(mountExfat())).dir, ...settings });

test.each([
  ['q?.txt', 'q%3F.txt'],
  ['a:b/c.txt', 'a%3Ab/c.txt'],
])('%s is sent as %s', async (originalName, fileName) => {
  const site = await siteOnExfat({ RECURSIVE: 'true' });
  site.drop(originalName, 'bytes');
  expect(await site.sweep()).toMatchObject({ outcome: 'success', published: 1 });
  expectAnnounced(await site.messages(), 'bytes', { originalName, fileName });
  expect([site.ls('unread'), site.ls('read')]).toEqual([[], [fileName]]);
});

test('names that differ only in case both arrive', async () => {
  const site = await siteOnExfat();
  const names = ['A.TXT', 'a.txt'];
  for (const name of names) site.drop(name);
  expect(await site.sweep()).toMatchObject({ outcome: 'success', published: 2 });
  const messages = await site.messages();
  for (const name of names) {
    const own = messages.filter(({ originalName }) => originalName === name);
    expectAnnounced(own, `content of ${name}`);
  }
  expect([site.ls('unread'), site.ls('read').length]).toEqual([[], 2]);
});
