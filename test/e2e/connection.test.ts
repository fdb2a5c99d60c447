import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { broker, onChannel, proxied, Site } from '../support/site.mjs';
import { freePort, until } from '../support/util.mjs';

const at = (login, vhost = '') => `amqp://${login}@127.0.0.1:${broker.port}/${vhost}`;
const tlsUrl = `amqps://localhost:${broker.tlsPort}`;
const tls = Object.fromEntries(
  [
    ['CA', 'ca.pem'],
    ['CERT', 'client.pem'],
    ['KEY', 'client.key'],
  ].map(([key, file]) => [`TLS_${key}`, join(broker.dir, file)]),
);

test.each([
  [
    'a refused connection',
    async () => ({ BROKER: `amqp://u:s3cret@127.0.0.1:${await freePort()}` }),
    /connection refused.*Start RabbitMQ/,
  ],
  [
    'a wrong password',
    () => ({ BROKER: at('guest:s3cret') }),
    /user name or password.*Correct the credentials/,
  ],
  ['a wrong vhost', () => ({ BROKER: at('guest:guest', 'nope') }), /virtual host.*set_permissions/],
  ['an untrusted certificate', () => ({ BROKER: tlsUrl }), /not trusted.*tls\.ca/],
  [
    'a missing client certificate',
    () => ({ BROKER: tlsUrl, TLS_CA: tls.TLS_CA }),
    /client certificate.*tls\.cert/,
  ],
  [
    'a certificate for another name',
    () => ({ BROKER: tlsUrl.replace('localhost', '127.0.0.1'), ...tls }),
    /another host name/,
  ],
  ['TLS to a plain port', () => ({ BROKER: `amqps://localhost:${broker.port}` }), /TLS handshake failed/],
])('%s is named with its fix, and nothing moves', async (_name, settings, error) => {
  // With an hour to spare, only failing at once can end the test in time.
  const site = new Site({ ...(await settings()), BROKER_TIMEOUT: '1h', LOG_LEVEL: 'debug' });
  site.drop('a.txt');
  site.drop('b.jpg');
  const { code, json, stdout, stderr } = await site.run();
  expect([code, json]).toMatchObject([
    1,
    { outcome: 'failed', waiting: 2, error: expect.stringMatching(error) },
  ]);
  expect(site.ls('unread')).toEqual(['a.txt', 'b.jpg']);
  const check = await site.sweeper('check', '--json');
  expect([check.code, check.json.checks.at(-1)]).toMatchObject([1, { name: 'broker', result: 'fail' }]);
  expect(
    stdout + stderr + check.stdout + readFileSync(join(site.dir, '.sweeper/state.db'), 'latin1'),
  ).not.toContain('s3cret');
});

test.each(['', '?auth_mechanism=external'])(
  'TLS with a private CA and a client certificate %s',
  async (query) => {
    const site = new Site({ BROKER: tlsUrl.replace('//', query ? '//nobody:wrong@' : '//') + query, ...tls });
    const names = site.dropMany(300);
    await site.sweep();
    site.expectDelivered(names, await site.messages());
  },
);

test('a publish-only account in a vhost, with an awkward password from brokerFile', async () => {
  const site = new Site({ BROKER: undefined });
  const admin = at('guest:guest', 'team%2Fa');
  writeFileSync(join(site.dir, 'secret'), `${at('publisher:pä,ss%2Fw@rd%23%', 'team%2Fa')}\r\n`);
  site.configure('brokerFile: secret');
  site.drop('a.txt');
  const refused = await site.run();
  expect([refused.code, refused.json.error, site.ls('unread')]).toEqual([
    3,
    expect.stringMatching(/ACCESS_REFUSED.*declare: false/),
    ['a.txt'],
  ]);

  await onChannel((channel) => channel.assertQueue(site.queue), admin);
  expect((await site.sweeper('check', '--no-declare')).code).toBe(0);
  await site.sweep('--declare', 'false');
  expect(await site.sentNames(site.queue, admin)).toEqual(['a.txt']);
});

test('a connection lost mid-run is reopened, and the unconfirmed go again under their ids', async () => {
  const proxy = await proxied();
  const site = new Site({ BROKER: proxy.url, WINDOW: '100' });
  const names = site.dropMany(1000);
  proxy.after(100_000, () => {
    proxy.mode = 'mute';
    setTimeout(() => {
      proxy.mode = 'open';
      proxy.cut();
    }, 500);
  });
  expect(await site.sweep()).toMatchObject({ published: 1000 });
  const messages = await site.messages();
  site.expectDelivered(names, messages);
  expect(messages.length).toSatisfy((count) => count > 1000 && count <= 1100);
});

test.each(['closed', 'silent'])(
  'fails over at the start, and again when the connection goes %s',
  async (mode) => {
    const [first, second] = [await proxied(), await proxied()];
    const site = new Site({
      BROKER: `amqp://127.0.0.1:${await freePort()},${first.url}, ${second.url}?heartbeat=5`,
      BROKER_TIMEOUT: '17s',
      WINDOW: '50',
    });
    const names = site.dropMany(500);
    first.after(50_000, () => {
      first.mode = mode;
      if (mode === 'closed') first.cut();
    });
    expect(await site.sweep()).toMatchObject({ published: 500 });
    expect(second.connections).toBe(1);
    site.expectDelivered(names, await site.messages());
  },
);

test.each([
  ['goes silent', 'silent', /No progress from the broker for 1s.*silent/],
  ['stays away', 'closed', /No progress from the broker for 1s.*Cannot connect/],
])('a broker that %s ends the run, and fails no file', async (_name, mode, error) => {
  const proxy = await proxied();
  const site = new Site({ WINDOW: '50' });
  const names = site.dropMany(500);
  proxy.after(50_000, () => {
    proxy.mode = mode;
    if (mode === 'closed') proxy.cut();
  });
  const { code, json } = await site.run('--broker', proxy.url, '--broker-timeout', '1s');
  expect([code, json]).toMatchObject([1, { failed: 0, error: expect.stringMatching(error) }]);
  await site.sweep();
  site.expectDelivered(names, await site.messages());
});

test('a port that accepts and never answers ends the run', async () => {
  const proxy = await proxied();
  proxy.mode = 'silent';
  const site = new Site({ BROKER: proxy.url, BROKER_TIMEOUT: '1s' });
  site.drop('a.txt');
  expect((await site.run()).json).toMatchObject({
    outcome: 'failed',
    waiting: 1,
    error: expect.stringContaining('no answer'),
  });
});

test('SIGTERM gives up on a silent broker long before brokerTimeout', async () => {
  const proxy = await proxied();
  const site = new Site({ BROKER: proxy.url, BROKER_TIMEOUT: '1h', WINDOW: '50' });
  site.dropMany(200);
  proxy.after(10_000, () => {
    proxy.mode = 'silent';
  });
  const run = site.startRun();
  await until('silence', () => proxy.mode === 'silent');
  await run.stop('SIGTERM');
  expect([run.code, run.json.outcome, run.json.pending > 0]).toEqual([143, 'interrupted', true]);
});

test('stdout is the same sweep, and a closed pipe means not delivered', async () => {
  const site = new Site({ BROKER: 'stdout' });
  const names = site.dropMany(50);
  const closed = site.startRun();
  closed.child.stdout.destroy();
  await closed.done;
  expect([closed.code, closed.logs.at(-1)]).toMatchObject([
    1,
    { published: 0, error: expect.stringContaining('pipe is closed') },
  ]);
  const { lines } = await site.run();
  expect(lines.pop()).toMatchObject({ published: 50, recovered: closed.logs.at(-1).pending });
  site.expectDelivered(names, lines);
});

test('a pipe that nobody reads ends the run', async () => {
  const site = new Site({ BROKER: 'stdout', BROKER_TIMEOUT: '1s' });
  site.dropMany(1500);
  const through = ['sh', '-c', 'mkfifo pipe && exec 3<>pipe && exec "$@" >pipe', 'sh'];
  const { code, logs } = await site.run({ through });
  expect([code, logs.at(-1).error]).toEqual([1, expect.stringContaining('nothing has read it')]);
});
