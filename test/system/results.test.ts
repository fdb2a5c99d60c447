// Results of feeds whose ledgers are on mounts that share no locks, and of those beside a frozen one.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { FeedsSite } from '../support/feeds.mjs';
import { mountView } from '../support/mounts.mjs';
import { asking, reply, success, untilAnswered } from '../support/results.mjs';
import { scratch } from '../support/site.mjs';
import { until } from '../support/util.mjs';
import { forTest } from './fixtures.mjs';

test('a daemon records the answers of feeds on mounts, and a frozen one holds up no other and loses none', async () => {
  const [cold, warm] = [
    await forTest(mountView('bindfs', scratch())),
    await forTest(mountView('bindfs', scratch())),
  ];
  const site = new FeedsSite(
    { frozen: { dir: join(cold.dir, 'a') }, remote: { dir: warm.dir }, local: {} },
    { results: asking().replies },
  );
  for (const feed of Object.values(site.feeds)) feed.drop('a.txt');
  await site.sweep();
  const messages = await site.take();
  const answered = async (...args) =>
    (await site.ask('trace', 'a.txt', ...args)).filter(({ result }) => result?.ok).length;

  const daemon = site.start('run', '--schedule', '0 0 29 2 *', '--log-level', 'debug');
  await until('three readers', () => daemon.stderr.match(/Reading results/g)?.length === 3);
  await cold.whileFrozen(async () => {
    for (const { properties } of messages)
      await reply(properties.replyTo, [success(properties.correlationId)]);
    await untilAnswered(site.feeds.local, 1);
    await until('the remote result', () => answered('--feed', 'remote'));
    await until('the warning', () => daemon.stderr.includes('Results are not being recorded'));
  });
  await until('all results', async () => (await answered()) === 3);
  expect((await daemon.stop()).code).toBe(0);
});
