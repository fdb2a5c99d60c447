import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { FeedsSite } from '../support/feeds.mjs';
import { Client, NEVER, OPENAPI, serve, TOKEN } from '../support/http.mjs';
import { treeOf } from '../support/process-tree.mjs';
import { Site, scratch } from '../support/site.mjs';
import { filesUnder, freePort, until } from '../support/util.mjs';

const NO_TOKEN = { env: { SWEEPER_TOKEN: '' } };

function tokenFile(content) {
  const path = `${scratch()}/token`;
  writeFileSync(path, content);
  return path;
}

async function allPages(client, path) {
  const pages = [];
  for (let url = path; url; ) {
    const { json, headers } = await client.get(url);
    pages.push(json);
    url = headers.link?.replace(/^<(.*)>; rel="next"$/, (_, query) => path.split('?')[0] + query);
  }
  return pages;
}

test('the server has each operation of the OpenAPI file and no other, and each needs the token', async () => {
  const site = new Site();
  const { client, daemon } = await serve(site, [...NEVER, '--log-level', 'debug']);
  const wrong = `${TOKEN}x`;
  for (const [template, operations] of Object.entries(OPENAPI.paths)) {
    const path = template.replace('{file}', 'a.txt');
    const { status, headers } = await client.send('DELETE', path);
    expect([status, headers.allow.toLowerCase().split(', ')]).toEqual([405, Object.keys(operations)]);
    for (const method of Object.keys(operations))
      for (const token of ['', wrong, TOKEN.slice(0, -1)]) {
        const refused = await client.as(token).send(method.toUpperCase(), `${path}?token=${TOKEN}`);
        expect(refused).toMatchObject({
          status: 401,
          headers: { 'www-authenticate': expect.stringMatching(/^Bearer/) },
        });
      }
  }
  for (const path of ['/healthz', '/metrics']) expect((await client.as('').get(path)).status).toBe(200);
  expect((await client.get('/nothing')).status).toBe(404);
  expect((await client.put('a.txt?wait=2m')).status).toBe(200);
  await daemon.stop();
  const shown = await site.sweeper('config', '--json', { env: { SWEEPER_TOKEN: TOKEN } });
  expect(shown.json.settings.token).toMatchObject({ value: '***' });
  const stored = filesUnder(site.path('.sweeper')).map((name) => site.text('.sweeper', name));
  expect([daemon.stdout, daemon.stderr, shown.stdout, shown.stderr, ...stored].join()).not.toContain(
    TOKEN.slice(0, -1),
  );
});

test('status, runs and files say what the commands say, in pages', async () => {
  const site = new Site({ INCLUDE: '*.json', SPLIT: 'json', MIN_SIZE: '2', EXPECT_EVERY: '1d' });
  for (const name of ['a', 'b', 'c', 'd', 'e']) {
    site.drop(`${name}.json`, name === 'e' ? '[[' : '[1]');
    await site.run();
  }
  site.drop('small.json', '1');
  const { client } = await serve(site);
  expect((await client.get('/status')).json).toEqual(await site.ask('status'));
  const runs = await allPages(client, '/runs?limit=2');
  expect([runs.map((page) => page.length), runs.flat()]).toEqual([[2, 2, 1], await site.ask('history')]);
  const files = await allPages(client, '/files?match=*.json&limit=3');
  expect([files.map((page) => page.length), files.flat()]).toEqual([
    [3, 3],
    await site.ask('trace', '*.json'),
  ]);
  expect((await client.get('/files')).json).toEqual(files.flat());
  expect((await client.get('/files?state=waiting')).json).toEqual([files[0][0]]);
  expect((await client.get('/files?state=failed')).json).toMatchObject([{ originalName: 'e.json' }]);
  expect((await client.get('/files?state=pending')).json).toEqual([]);
  for (const path of [
    '/runs?limit=0',
    '/runs?offset=x',
    '/files?state=lost',
    '/files?match=../x',
    '/files?match=*a*a*a*a*b',
  ])
    expect((await client.get(path)).status, path).toBe(400);
  for (const id of ['a.json', crypto.randomUUID()])
    expect((await client.get(`/files/${id}`)).status).toBe(404);
});

test('with no token the API is off, and the page is for loopback alone', async () => {
  const site = new Site();
  const client = (await serve(site, NEVER, NO_TOKEN)).client.as('');
  expect((await client.put('a.txt')).json).toMatchObject({
    status: 404,
    hint: expect.stringContaining('tokenFile'),
  });
  expect((await client.get('/status')).status).toBe(404);
  expect((await client.get('/page/overview')).json.sites).toMatchObject([
    { canUpload: false, status: { healthy: true } },
  ]);
  for (const path of ['/', '/page/overview', '/page/files']) {
    for (const host of ['localhost:1', '[::1]', '127.0.0.1'])
      expect((await client.get(path, { host })).status).toBe(200);
    for (const host of ['example.com', 'localhost.example.com', '127.0.0.1.example.com'])
      expect((await client.get(path, { host })).status).toBe(403);
  }
  expect(site.ls('unread')).toEqual([]);

  const open = new Client(await freePort(), '');
  const daemon = site.start('run', ...NEVER, '--listen', `0.0.0.0:${open.port}`);
  await until('the listener', () => daemon.stderr.includes('Serving'));
  const statuses = await Promise.all(
    ['/', '/page/overview', '/healthz'].map(async (path) => (await open.get(path)).status),
  );
  expect(statuses).toEqual([404, 404, 200]);
});

test('a token file may be saved in any way, and one that holds no token stops the daemon', async () => {
  const site = new Site();
  const saved = Buffer.from(`\ufeff${TOKEN}\r\n`, 'utf16le');
  const { client } = await serve(site, [...NEVER, '--token-file', tokenFile(saved)], {
    env: { SWEEPER_TOKEN: 'outranked' },
  });
  expect([
    (await client.get('/status')).status,
    (await client.as('outranked').get('/status')).status,
  ]).toEqual([200, 401]);
  for (const [path, cause] of [
    [tokenFile('\n'), 'is empty'],
    [tokenFile('secret words'), 'does not hold a token'],
    [`${site.dir}/absent`, 'Cannot read tokenFile'],
  ]) {
    const env = { SWEEPER_TOKEN_FILE: path };
    for (const args of [['run', '--watch', '--listen', '0'], ['check']]) {
      const { code, stdout, stderr } = await site.sweeper(...args, { env });
      expect([code, (stdout + stderr).replace(/\s+/g, ' ')]).toEqual([2, expect.stringContaining(cause)]);
      expect(stdout + stderr).not.toContain('secret words');
    }
    await site.sweep({ env });
  }
});

test('a token that is written where it does not belong is not shown', async () => {
  const site = new Site();
  const daemon = ['run', '--watch', '--listen', '0'];
  const expectHidden = async (args, words) => {
    const { stdout, stderr } = await site.sweeper(...args);
    expect(stdout + stderr).toMatch(words);
    expect(stdout + stderr).not.toContain(TOKEN);
  };
  await expectHidden([...daemon, `--token=${TOKEN}`], "unknown option '--token'");
  await expectHidden([...daemon, '--token-file', TOKEN], 'Cannot read tokenFile (--token-file)');
  site.configure(`token: ${TOKEN}`);
  await expectHidden(daemon, 'name that as tokenFile');
  for (const yaml of [`tokenFile: ${TOKEN}`, `feeds: { acme: { tokenFile: ${TOKEN} } }`]) {
    site.configure(yaml);
    await expectHidden(['config'], /tokenFile +\*\*\*/);
    await expectHidden(['check'], 'Cannot read tokenFile');
  }
});

test('a token file inside unread is not swept, and no upload can take its name', async () => {
  const dir = scratch();
  const site = new Site({ UNREAD: dir, INCLUDE: '*', TOKEN_FILE: `${dir}/token` }, dir);
  site.drop('token', TOKEN);
  await site.sweep();
  const { client } = await serve(site, NEVER, NO_TOKEN);
  expect((await client.put('token')).status).toBe(415);
  expect((await client.put('a.txt?wait=2m')).status).toBe(200);
  expect(await site.sentNames()).toEqual(['a.txt']);
});

test("a daemon's child processes do not get its token", async () => {
  const { client, daemon } = await serve(new Site());
  await client.get('/files?match=a');
  const children = treeOf(daemon).slice(1);
  expect(children).toHaveLength(1);
  expect(readFileSync(`/proc/${children[0].pid}/environ`, 'utf8')).not.toContain(TOKEN);
});

test("each feed is under its own path, and a feed's token opens that feed alone", async () => {
  const site = new FeedsSite(
    { acme: { tokenFile: tokenFile('acme-token'), maxUpload: '20' }, globex: {} },
    { tokenFile: tokenFile(TOKEN) },
  );
  const { client } = await serve(site, NEVER, NO_TOKEN);
  const acme = client.as('acme-token');
  const own = await acme.put('a.txt?wait=2m', 'a', {}, '/feeds/acme');
  expect(own).toMatchObject({
    status: 200,
    json: { feed: 'acme' },
    headers: { location: `/feeds/acme/files/${own.json.id}` },
  });
  const other = await client.put('b.txt?wait=2m', 'b'.repeat(21), {}, '/feeds/globex');
  expect(await site.sent()).toEqual(['acme/a.txt', 'globex/b.txt']);
  expect((await acme.put('a.txt', 'a'.repeat(21), {}, '/feeds/acme')).status).toBe(413);

  expect((await acme.put('a.txt', 'a', {}, '/feeds/globex')).status).toBe(401);
  for (const path of [
    '/status',
    '/runs',
    '/files',
    '/feeds/globex/status',
    '/feeds/absent/status',
    other.headers.location,
  ])
    expect((await acme.get(path)).status, path).toBe(401);
  for (const path of [`/feeds/acme/files/${other.json.id}`, '/page/files?feed=globex'])
    expect((await acme.get(path)).status).toBe(404);
  const feedsIn = (rows) => rows.map(({ feed }) => feed);
  expect(feedsIn((await acme.get('/page/overview')).json.sites)).toEqual(['acme']);
  expect(feedsIn((await acme.get('/page/files')).json)).toEqual(['acme']);

  expect(feedsIn((await client.get('/status')).json.feeds)).toEqual(['acme', 'globex']);
  expect(feedsIn((await client.get('/runs')).json)).toEqual(['globex', 'acme']);
  expect((await client.get('/feeds/acme/status')).json).toMatchObject({ feed: 'acme', healthy: true });
  expect((await client.put('a.txt')).json).toMatchObject({
    status: 404,
    hint: expect.stringContaining('/feeds/'),
  });
  expect((await client.get('/feeds/absent/status')).status).toBe(404);
  const { buckets } = (await client.get('/page/activity?span=1h')).json;
  expect([buckets.length, buckets.reduce((sum, { published }) => sum + published, 0)]).toEqual([60, 2]);
});
