import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Site, scratch } from '../support/site.mjs';

const nfd = (text) => text.normalize('NFD');

test('housekeeping, unfinished and ignored entries stay where they are', async () => {
  const site = new Site({ RECURSIVE: 'true' });
  site.configure('include: ["*.jpg", "*.part"]\nignore: ["Scans (old)", cache/]');
  const staying = [
    '#recycle/x.jpg',
    '@eaDir/a.jpg/thumb.jpg',
    'Scans (old)/a.jpg',
    'a.txt.!qB',
    'sub/cache/a.jpg',
  ];
  const going = ['Scans old/a.jpg', 'a.jpg', 'gear.part'];
  for (const name of [...staying, ...going]) site.drop(name);
  await site.sweep();
  expect([site.ls('unread'), site.ls('unknown'), (await site.sentNames()).sort()]).toEqual([
    staying,
    [],
    going,
  ]);
});

test('a name in either Unicode form is routed, traced and replayed, and keeps its bytes', async () => {
  const site = new Site();
  const name = nfd('Übersicht (1).csv');
  site.configure('routes:\n  - match: "Übersicht (*).csv"');
  site.drop(name);
  expect(await site.ask('trace', 'übersicht (1).csv')).toMatchObject([{ state: 'waiting' }]);
  await site.sweep();
  site.expectDelivered([name], await site.messages());
  for (const query of ['übersicht (1).csv', 'Über* (1).csv'])
    expect(await site.ask('trace', query)).toMatchObject([{ state: 'published', originalName: name }]);
  await site.sweeper('replay', '--match', 'Übersicht (1).*');
  expect(await site.sentNames()).toEqual([name]);
});

test('a second data.tar.gz keeps both extensions', async () => {
  const site = new Site({ INCLUDE: '*.tar.gz' });
  for (const content of ['first', 'second']) {
    site.drop('data.tar.gz', content);
    await site.sweep();
  }
  expect(site.ls('read')).toEqual([expect.stringMatching(/^data-[0-9a-f]{8}\.tar\.gz$/), 'data.tar.gz']);
});

test.each([
  ['name', ['m1.txt', 'm10.txt', 'm2.txt']],
  ['natural', ['m1.txt', 'm2.txt', 'm10.txt']],
])('order: %s sends %j', async (order, names) => {
  const site = new Site({ ORDER: order });
  for (const name of names.toReversed()) site.drop(name);
  await site.sweep();
  expect(await site.sentNames()).toEqual(names);
});

test("no glob takes sweeper's own config, secret, ledger or folders, and their namesakes are taken", async () => {
  const site = new Site({ BROKER: undefined, RECURSIVE: 'true' });
  const config = '!my (1), {a}.yaml';
  const link = join(scratch(), 'link');
  symlinkSync(site.path('unread'), link);
  site.drop('url', 'stdout');
  site.drop(config, 'brokerFile: url\nstate: .db\nread: .done\ninclude: ["*", ".*", ".*/"]\nignore: "!*"');
  site.drop(`sub/${config}`);
  const sweep = async () => {
    const { stdout } = await site.sweeper('run', '--once', '--config', join(link, config));
    return stdout
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line).originalName);
  };
  expect([await sweep(), await sweep(), site.ls('unknown')]).toEqual([[`sub/${config}`], [], []]);
  expect(readFileSync(join(link, 'url'), 'utf8')).toBe('stdout');
});
