import { expect, test } from 'vitest';
import { onChannel, Site } from '../support/site.mjs';
import { until } from '../support/util.mjs';

const lines = (count) => 'line\n'.repeat(count);

test.each([
  ['files', (site) => site.dropMany(60), {}],
  ['records', (site) => site.drop('a.txt', lines(60)), { SPLIT: 'lines' }],
])('rate holds %s back, and trips no timeout', async (_name, drop, settings) => {
  const site = new Site({ RATE: '20/s', BROKER_TIMEOUT: '2500ms', ...settings });
  drop(site);
  const record = await site.sweep();
  const seconds = (await site.take()).map(({ properties }) => properties.timestamp);
  const busiest = Math.max(...seconds.map((second) => seconds.filter((other) => other === second).length));
  // A message is dated a moment after its turn, which can put it into the next second.
  expect([seconds.length, busiest <= 21, record.durationMs >= 2950]).toEqual([60, true, true]);
});

test('a slow rate leaves files in unread until their turn, across runs, while the run stays healthy', async () => {
  const site = new Site({ RATE: '1/h', STALL_AFTER: '4s' });
  site.dropMany(5);
  expect(await site.sweep('--max-duration', '1m')).toMatchObject({ published: 1, waiting: 4, pending: 0 });
  const run = site.startRun();
  const waitedFor = ({ holder }) =>
    holder && Date.parse(holder.heartbeatAt) - Date.parse(holder.startedAt) > 4000;
  await until('a wait longer than stallAfter', async () => waitedFor(await site.ask('status')), 120_000, 500);
  expect((await run.stop('SIGTERM')).json).toMatchObject({
    outcome: 'interrupted',
    published: 0,
    pending: 0,
  });
  expect(site.ls('read')).toHaveLength(1);
});

test.each(['classic', 'quorum'])(
  'maxQueueDepth fills a %s queue no further, and status says why',
  async (type) => {
    const site = new Site({ MAX_QUEUE_DEPTH: '100', QUEUE_TYPE: type });
    const names = site.dropMany(250);
    expect(await site.sweep()).toMatchObject({
      outcome: 'success',
      published: 100,
      waiting: 150,
      pending: 0,
    });
    expect(await site.sweep()).toMatchObject({ published: 0, waiting: 150 });
    expect(await site.ask('status')).toMatchObject({
      healthy: true,
      warnings: [{ message: expect.stringMatching(/100 messages \(maxQueueDepth\)/) }],
      notTaken: [{ cause: 'queueFull', count: 150 }],
    });
    const messages = [];
    for (const published of [100, 50]) {
      messages.push(...(await site.messages()));
      expect(await site.sweep()).toMatchObject({ published });
    }
    site.expectDelivered(names, [...messages, ...(await site.messages())]);
    expect(await site.ask('status')).toMatchObject({ warnings: [] });
  },
);

test('maxQueueDepth stops mid-file, moves no file ahead, and holds up no other route', async () => {
  const site = new Site({ ORDER: 'name' });
  site.configure(
    `routes:\n  - {match: "*.log", split: lines, maxQueueDepth: 700}\n  - {match: "*.txt", queue: ${site.queue}.b}`,
  );
  for (const name of ['a.log', 'b.log', 'c.log']) site.drop(name, lines(500));
  site.drop('d.txt');
  expect(await site.sweep()).toMatchObject({
    outcome: 'success',
    published: 2,
    records: 700,
    pending: 1,
    waiting: 1,
  });
  expect(site.ls('unread')).toEqual(['c.log']);
  await onChannel((channel) => channel.purgeQueue(site.queue));
  expect(await site.sweep()).toMatchObject({ records: 700, pending: 1 });
  expect((await site.messages())[0]).toMatchObject({ fileName: 'b.log', index: 201 });
});

test('maxQueueDepth holds for files that an earlier run left pending', async () => {
  const site = new Site();
  await onChannel((channel) => channel.assertQueue(site.queue, { maxLength: 0, overflow: 'reject-publish' }));
  site.dropMany(40);
  const { pending } = (await site.run()).json;
  expect(pending).toBeGreaterThan(3);
  await onChannel((channel) => channel.deleteQueue(site.queue));
  expect(await site.sweep('--max-queue-depth', 3)).toMatchObject({
    outcome: 'success',
    published: 3,
    pending: pending - 3,
  });
  await site.sweep();
  expect(await site.messages()).toHaveLength(40);
});

test('a watcher goes on by itself as the consumers make room', async () => {
  const site = new Site({ MAX_QUEUE_DEPTH: '10' });
  const names = site.dropMany(25);
  site.start('run', '--watch', '--rescan', '1h');
  const messages = [];
  await until('all messages', async () => messages.push(...(await site.messages())) === 25, 120_000, 300);
  site.expectDelivered(names, messages);
});
