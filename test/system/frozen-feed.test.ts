// Feeds beside one whose mount answers nothing, with its ledger on that mount.
import { renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { byFeed, childrenOf, FeedsSite, publishedBy } from '../support/feeds.mjs';
import { mountView } from '../support/mounts.mjs';
import { Site, scratch } from '../support/site.mjs';
import { until } from '../support/util.mjs';
import { forTest } from './fixtures.mjs';

/** `behind` reaches the same folder without the mount, for use while that is frozen. */
async function mounted() {
  const source = scratch();
  const mount = await forTest(mountView('bindfs', source));
  return { ...mount, behind: (name) => new Site({}, join(source, name)) };
}

const arrive = (feed, name) =>
  renameSync(feed.drop('.next', `content of ${name}`), feed.path('unread', name));
const outcomes = ({ lines }) => lines.map(({ feed, outcome }) => `${feed} ${outcome}`);

test('a mount that is frozen beforehand fails its own feeds, and every command ends', async () => {
  const [cold, warm] = [await mounted(), await mounted()];
  const link = join(scratch(), 'link');
  symlinkSync(cold.dir, link);
  const site = new FeedsSite({
    frozen: { dir: join(cold.dir, 'a') },
    linked: { dir: join(link, 'b') },
    half: { unread: join(cold.dir, 'in') },
    remote: { dir: warm.dir },
    local: {},
  });
  await site.sweep();
  for (const feed of Object.values(site.feeds)) feed.drop('a.txt');

  await cold.whileFrozen(async () => {
    const run = await site.run();
    expect([run.code, ...outcomes(run)]).toEqual([
      1,
      'frozen failed',
      'linked failed',
      'half failed',
      'remote success',
      'local success',
    ]);
    expect(run.lines[0].error).toContain(`${cold.dir} is stalled`);
    expect(await site.sent()).toEqual(['local/a.txt', 'remote/a.txt']);

    const commands = [
      ['status'],
      ['metrics'],
      ['history'],
      ['trace', 'a.txt'],
      ['check'],
      ['config'],
      ['run', '--dry-run'],
      ['prune', '--older-than', '1d'],
      ['replay', '--failed'],
    ];
    const results = await Promise.all(commands.map((args) => site.sweeper(...args, '--json')));
    expect(results.map(({ code }) => code)).toEqual([1, 0, 1, 1, 1, 0, 1, 1, 1]);
    const [status, metrics, history, trace] = results;
    expect(byFeed(status.json.feeds)).toMatchObject({
      frozen: { healthy: false, stalledFolders: ['unread', 'read', 'unknown', 'failed'] },
      half: { healthy: false, stalledFolders: ['unread'], lastRun: { outcome: 'success' } },
      remote: { healthy: true },
      local: { healthy: true },
    });
    expect(metrics.json).toMatchObject({
      'sweeper_folder_stalled{feed="linked",folder="unread"}': 1,
      'sweeper_healthy{feed="remote"}': 1,
    });
    expect(Object.keys(byFeed(history.json)).sort()).toEqual(['half', 'local', 'remote']);
    expect(history.stderr).toMatch(/\[frozen\] .* is stalled/);
    expect(Object.keys(byFeed(trace.json)).sort()).toEqual(['local', 'remote']);
  });
  await site.sweep();
  expect(await site.sent()).toEqual(['frozen/a.txt', 'half/a.txt', 'linked/a.txt']);
});

test.each([200, 600])(
  'a mount that freezes under a run of %i files does not keep the command from ending, and loses nothing',
  async (count) => {
    const mount = await mounted();
    const site = new FeedsSite(
      { frozen: { dir: join(mount.dir, 'a'), window: 1 }, other: {} },
      { parallelFeeds: 1 },
    );
    const behind = mount.behind('a');
    const names = behind.dropMany(count);
    const run = site.startRun();
    await until('progress', () => behind.ls('read').length);
    await mount.whileFrozen(() => run.done);
    expect([run.code, ...outcomes(run)]).toEqual([1, 'frozen failed', 'other success']);
    expect(run.lines[0].error).toContain('is stalled');

    await until(
      'the lock to be free',
      async () => (await site.run('--window', 100)).lines[0].outcome === 'success',
    );
    behind.expectDelivered(names, await site.messages());
  },
);

test('more frozen mounts than there are places hold up no feed on a mount that answers', async () => {
  const mounts = [];
  for (let index = 0; index < 6; index++) mounts.push(await mounted());
  const site = new FeedsSite(Object.fromEntries(mounts.map(({ dir }, index) => [`f${index}`, { dir }])));
  site.feeds.f0.drop('a.txt');
  const freezing = mounts.slice(1).reduce(
    (work, mount) => () => mount.whileFrozen(work),
    () => site.run(),
  );
  expect((await freezing()).lines.map(({ outcome }) => outcome)).toEqual([
    'success',
    ...Array(5).fill('failed'),
  ]);
  expect(await site.sent()).toEqual(['f0/a.txt']);
});

test('a daemon goes on beside a run that hangs, answers over HTTP, and finishes that run after the thaw', async () => {
  const [cold, warm] = [await mounted(), await mounted()];
  const site = new FeedsSite(
    { frozen: { dir: join(cold.dir, 'a'), window: 1 }, remote: { dir: warm.dir }, local: {} },
    { watch: true, rescan: '1h', parallelFeeds: 1 },
  );
  const { frozen, remote, local } = site.feeds;
  const behind = cold.behind('a');
  const names = behind.dropMany(400);
  const daemon = site.start('run', '--json', '--listen', 0);
  const { port } = await until('the port', () => daemon.logs.find((line) => line.port));
  const get = (path) => fetch(`http://127.0.0.1:${port}${path}`);
  await until('progress', () => behind.ls('read').length);

  await cold.whileFrozen(async () => {
    arrive(remote, 'a.txt');
    await until('an event from the other mount', () => publishedBy(daemon, 'remote'));
    // The only place for a backlog is taken by the run that hangs.
    const backlog = new Site({}, scratch());
    backlog.dropMany(1100);
    renameSync(backlog.path('unread'), local.path('unread'));
    await until('the local backlog', () => publishedBy(daemon, 'local') === 1100);
    const health = await get('/healthz');
    expect([health.status, (await health.json()).problems]).toMatchObject([503, [{ feed: 'frozen' }]]);
    expect((await get('/healthz?feed=local,remote')).status).toBe(200);
    expect(await (await get('/metrics')).text()).toContain(
      '\nsweeper_folder_stalled{feed="frozen",folder="unread"} 1\n',
    );
    expect(daemon.logs).toContainEqual(
      expect.objectContaining({ feed: 'frozen', msg: expect.stringContaining('is stalled') }),
    );
  });
  await until('the thawed feed', () => publishedBy(daemon, 'frozen') === 400);
  arrive(frozen, 'late.txt');
  await until('an event from it', () => publishedBy(daemon, 'frozen') === 401);
  await until('health', async () => (await get('/healthz')).ok);
  const messages = (await site.messages()).filter(({ feed }) => feed === 'frozen');
  expect(messages).toHaveLength(401);
  behind.expectDelivered([...names, 'late.txt'], messages);

  expect(childrenOf(daemon).length).toBeLessThanOrEqual(5);
  expect((await cold.whileFrozen(() => daemon.stop())).code).toBe(0);
});

test('a daemon starts while a mount is frozen, and takes up its feed after the thaw', async () => {
  const mount = await mounted();
  const site = new FeedsSite({ frozen: { dir: mount.dir }, local: {} }, { watch: true, rescan: '1h' });
  site.feeds.frozen.drop('a.txt');
  const daemon = await mount.whileFrozen(async () => {
    const started = site.start('run', '--json');
    arrive(site.feeds.local, 'a.txt');
    await until(
      'both to report',
      () => publishedBy(started, 'local') && outcomes(started).includes('frozen failed'),
    );
    return started;
  });
  await until('the thawed feed', () => publishedBy(daemon, 'frozen'));
  expect(await site.sent()).toEqual(['frozen/a.txt', 'local/a.txt']);
});

test('check finds feeds that share a folder through a symlink on their mount', async () => {
  const mount = await mounted();
  mount.behind('a');
  symlinkSync('a', join(mount.dir, 'b'));
  const site = new FeedsSite({ a: { dir: join(mount.dir, 'a') }, b: { dir: join(mount.dir, 'b') } });
  const { code, stdout } = await site.sweeper('check', '--json');
  expect([code, stdout]).toEqual([
    2,
    expect.stringContaining('unread of feed a and unread of feed b are the same'),
  ]);
});
