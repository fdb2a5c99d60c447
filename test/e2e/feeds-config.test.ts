import { existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { byFeed, FeedsSite } from '../support/feeds.mjs';
import { broker, Site } from '../support/site.mjs';
import { ROOT } from '../support/tools.mjs';

const valuesOf = ({ settings }) =>
  Object.fromEntries(Object.entries(settings).map(([key, { value }]) => [key, value]));

test('a feed inherits the top level, beats it, and is beaten by a flag', async () => {
  const site = new FeedsSite(
    { acme: { minSize: '5', maxFiles: 7, retention: 'never' }, globex: null },
    { minSize: '1', maxFiles: 3, retention: '30d', order: 'name' },
  );
  const config = await site.ask('config', '--max-files', 9, { env: { SWEEPER_MIN_SIZE: '2' } });
  const { acme, globex } = byFeed(config.feeds);
  expect(valuesOf(acme)).toMatchObject({
    dir: join(site.dir, 'acme'),
    state: join(site.dir, 'acme/.sweeper/state.db'),
    minSize: '5',
    maxFiles: 9,
    retention: null,
    order: 'name',
  });
  expect(valuesOf(globex)).toMatchObject({ minSize: '2', maxFiles: 9, retention: '30d' });
  expect(acme.settings.minSize.origin).toMatch(/sweeper\.yaml:7$/);

  const { stdout } = await site.sweeper('config', '--feed', 'acme');
  expect(stdout).toMatch(/\nfeed acme +sweeper\.yaml:6\n {2}dir /);
  expect(stdout).toMatch(/\n {2}minSize +5 +sweeper\.yaml:7\n/);
  expect(stdout).not.toMatch(/globex|\n {2}order/);
});

test("routes, bindings and the exchange are inherited unless the feed's own settings replace them", async () => {
  const id = `test.${Math.random()}`;
  const site = new FeedsSite(
    {
      inherits: {},
      includes: { include: '*.xml' },
      queued: { queue: `${id}.own` },
      routed: { routes: [{ match: '*.xml', exchange: `${id}.x2`, bindings: [{ queue: `${id}.routed` }] }] },
    },
    {
      exchange: `${id}.x`,
      routingKey: 'file.{ext}',
      bindings: [{ queue: `${id}.all` }],
      routes: [{ match: '*.csv' }],
    },
  );
  for (const feed of Object.values(site.feeds)) for (const name of ['a.csv', 'a.xml']) feed.drop(name);
  await site.sweep();
  expect(await site.sent(`${id}.all`)).toEqual(['includes/a.xml', 'inherits/a.csv']);
  expect(await site.sent(`${id}.own`)).toEqual(['queued/a.csv']);
  expect(await site.sent(`${id}.routed`)).toEqual(['routed/a.xml']);
});

test.each([
  ['feeds:', /:1: feeds is empty/],
  ['feeds: {}', /:1: feeds is empty/],
  ['feeds: [a, b]', /:1: feeds must be "name: settings" lines/],
  ['feeds:\n  a: /srv/a', /:2: feed a must be "key: value" lines/],
  ['feeds:\n  ../a: {}', /:2: a feed cannot be named "\.\.\/a"/],
  ['feeds:\n  "a\\"\\e[2J": {}', /:2: a feed cannot be named "a"\\x1b\[2J"/],
  ['feeds:\n  a: {}\n  A: {}', /:3: there is a feed a already/],
  ['feeds:\n  a: { setle: 1s }', /:2: unknown key "setle" in feed a\n {2}Did you mean settle/],
  ['feeds:\n  a: { settle: soon }', /:2: settle cannot be "soon"/],
  ['feeds:\n  a: { broker: "amqp://u:hunter2@localhost" }', /:2: broker cannot be set in a feed/],
  ['feeds:\n  a: { routingKey: x }', /:2: in feed a, routingKey needs an exchange/],
  ['feeds:\n  a: { read: a/unread }', /:2: in feed a, unread and read are the same folder/],
  ['feeds:\n  a: {}\n  b: { dir: a }', /:3: unread of feed a and unread of feed b are the same/],
  ['feeds:\n  a: {}\n  b: { unread: a/read }', /:3: read of feed a and unread of feed b are the same/],
  ['feeds:\n  a: {}\n  b: { read: link }', /:3: unread of feed a and read of feed b are the same/],
  ['state: s.db\nfeeds:\n  a: {}\n  b: {}', /:4: the ledger of feed a and the ledger of feed b are the same/],
  ['feeds:\n  a: {}\n  b: { dir: a/read/b }', /:3: unread of feed b .* is inside read of feed a/],
  [
    'feeds:\n  a: { recursive: true }\n  b: { unread: a/unread/b }',
    /:3: unread of feed b .* is inside unread of feed a/,
  ],
  [
    'feeds:\n  a: {}\n  b: { state: a/unread/b.db }',
    /:3: the ledger of feed b .* is inside unread of feed a/,
  ],
])('%j is refused with its line, and nothing is touched', async (yaml, error) => {
  const site = new Site();
  mkdirSync(join(site.dir, 'a/unread'), { recursive: true });
  symlinkSync('a/unread', join(site.dir, 'link'));
  site.configure(yaml);
  const { code, stderr } = await site.run();
  expect([code, stderr]).toEqual([2, expect.stringMatching(error)]);
  expect(stderr).not.toContain('hunter2');
  expect(existsSync(join(site.dir, 'a/.sweeper'))).toBe(false);
});

test('--feed must name a feed', async () => {
  const site = new FeedsSite({ acme: {}, globex: {} });
  expect(await site.run('--feed', 'acne')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Did you mean acme? The feeds are: acme, globex.'),
  });
  expect(await new Site().run('--feed', 'acme')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('has no feeds'),
  });
});

test("init creates each feed's folders, and check then passes, feed by feed", async () => {
  const site = new Site();
  site.configure('feeds:\n  acme:\n  globex: { unread: sftp/in, schedule: "0 * * * *" }');
  const before = await site.sweeper('check', '--json');
  expect(before.code).toBe(2);
  expect(before.json.checks).toContainEqual(
    expect.objectContaining({ feed: 'globex', name: 'unread', result: 'fail' }),
  );

  const created = (await site.ask('init')).filter(({ created }) => created);
  expect(created).toHaveLength(8);
  expect(created).toContainEqual({ feed: 'globex', path: join(site.dir, 'sftp/in'), created: true });
  const { code, json } = await site.sweeper('check', '--json');
  const namesOf = (feed) => json.checks.filter((each) => each.feed === feed).map(({ name }) => name);
  expect([code, namesOf(undefined)]).toEqual([0, ['config', 'broker']]);
  expect(namesOf('globex')).toEqual(['schedule', 'unread', 'read', 'unknown', 'failed', 'ledger', 'route']);
  expect((await site.sweeper('check')).stdout).toMatch(/\n\nFeed acme\nok +unread/);
});

test("the schema and the loader take the manual's example, and config shows no password", async () => {
  const [, example] = /```yaml\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/feeds.md'), 'utf8'));
  const schema = JSON.parse(readFileSync(join(ROOT, 'dist/config.schema.json'), 'utf8'));
  const isValid = new Ajv({ allowUnionTypes: true }).compile(schema);
  expect(isValid(parse(example))).toBe(true);
  for (const feeds of [{}, { 'a/b': {} }, { a: { broker: 'stdout' } }, { a: { settle: 'soon' } }])
    expect(isValid({ feeds })).toBe(false);

  const site = new Site({ BROKER: broker.url.replace('//', '//guest:hunter2@') });
  site.configure(example);
  const { code, stdout, json } = await site.sweeper('config', '--json');
  expect([code, json.feeds.length]).toEqual([0, 3]);
  expect(stdout).not.toContain('hunter2');
});
