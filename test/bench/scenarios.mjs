// Each scenario returns its measures as [name, value, 'at most' or 'at least', target].
import { randomBytes } from 'node:crypto';
import { appendFileSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch } from '../support/process.mjs';
import { withChannel } from '../support/rabbit.mjs';
import { CLI, ROOT, shim } from '../support/tools.mjs';
import { median, sleep, until } from '../support/util.mjs';
import { buildRelease } from './release.mjs';

const script = (name) => join(ROOT, 'test/bench', name);
const node = process.execPath;

/** The first release. */
const BASELINE = '7fb209b';

export async function burst(rig, count = 200_000) {
  const dir = rig.site(count);
  const release = buildRelease(BASELINE, join(rig.root, 'release'));
  const { sweeper, baseline, plain, broker } = await rig.interleave({
    sweeper: () => rig.sweepAndRewind(rig.warm(dir), count),
    baseline: () => rig.sweepAndRewind(rig.warm(dir), count, [], {}, release),
    plain: async () => {
      rig.warm(dir);
      const result = await rig.publishing(count, (url, queue) => [
        script('plain-script.cjs'),
        dir,
        url,
        queue,
      ]);
      rig.rewind(dir);
      return result;
    },
    broker: () => rig.publishing(count, (url, queue) => [script('broker-alone.cjs'), dir, url, queue, count]),
  });
  return [
    [`rate, times that of commit ${BASELINE}`, baseline.seconds / sweeper.seconds, 'at least', 1.4],
    ["rate, times the plain script's", plain.seconds / sweeper.seconds, 'at least', 3],
    ['time, times the broker alone', sweeper.seconds / broker.seconds, 'at most', 2],
    ['peak memory, MB', sweeper.megabytes, 'at most', 200],
  ];
}

export async function growth(rig, count = 1_000_000) {
  const tenth = count / 10;
  const [small, large] = [rig.site(tenth), rig.site(count)];
  const { 'a tenth': base, all } = await rig.interleave({
    'a tenth': () => rig.sweepAndRewind(small, tenth),
    all: (round) => (round < rig.rounds - 1 ? rig.sweepAndRewind(large, count) : rig.sweep(large, count)),
  });
  const { 'a tenth again': again, 'a tenth on top of all': onTop } = await rig.interleave({
    'a tenth again': () => rig.sweepAndRewind(small, tenth),
    'a tenth on top of all': (round) => {
      rig.fill(join(large, 'unread'), tenth, `b${round}-`);
      return rig.sweep(large, tenth);
    },
  });

  const command = async (...args) => ({ seconds: await rig.time([node, CLI, ...args, '--dir', large]) });
  const name = readdirSync(join(large, 'read'))[0];
  const [{ id }] = (await launch([node, CLI, 'trace', name, '--json', '--dir', large]).done).json;
  const asked = await rig.interleave(
    {
      status: () => command('status'),
      'trace by name': () => command('trace', name),
      'trace by id': () => command('trace', id),
    },
    9,
  );
  return [
    ['time per file, times that at a tenth', all.seconds / 10 / base.seconds, 'at most', 1.3],
    ['time on top of all, times an empty site', onTop.seconds / again.seconds, 'at most', 1.3],
    ['peak memory, MB', all.megabytes, 'at most', 600],
    [
      'slowest of status and trace, s',
      Math.max(...Object.values(asked).map(({ seconds }) => seconds)),
      'at most',
      0.5,
    ],
  ];
}

export async function large(rig) {
  const dir = rig.site(0);
  const paths = [1, 2, 3, 4].map((index) => join(dir, 'unread', `${index}.txt`));
  const piece = randomBytes(16 * 2 ** 20);
  for (const path of paths) for (let pieces = 0; pieces < 32; pieces++) appendFileSync(path, piece);
  const { sweeper, openssl } = await rig.interleave({
    sweeper: () => rig.sweepAndRewind(dir, 4),
    openssl: async () => ({ seconds: await rig.time(['openssl', 'dgst', '-sha256', ...paths]) }),
  });
  return [
    ["time, times openssl's", sweeper.seconds / openssl.seconds, 'at most', 1],
    ['peak memory, MB', sweeper.megabytes, 'at most', 200],
  ];
}

export async function slow(rig, count = 4000) {
  const dir = rig.site(count);
  const env = shim({ PATHS: `${dir}/unread:${dir}/read`, DELAY_US: 1000 });
  const at = (concurrency) => [
    `concurrency ${concurrency}`,
    () => rig.sweepAndRewind(dir, count, ['--concurrency', concurrency], env),
  ];
  const results = await rig.interleave(Object.fromEntries([1, 4, 16].map(at)));
  return [
    [
      'speed at 16, times that at 1',
      results['concurrency 1'].seconds / results['concurrency 16'].seconds,
      'at least',
      8,
    ],
  ];
}

export async function idle(rig) {
  const dir = rig.site(0);
  await rig.time([node, CLI, 'init', dir]);
  appendFileSync(join(dir, 'sweeper.yaml'), `broker: ${rig.broker.url}\n`);
  const timed =
    (...args) =>
    async () => ({ seconds: await rig.time([node, ...args]) });
  const { sweeper, 'node -e 0': bare } = await rig.interleave(
    { sweeper: timed(CLI, 'run', '--once', '--dir', dir), 'node -e 0': timed('-e', '0') },
    101,
  );
  return [['time, times node -e 0', sweeper.seconds / bare.seconds, 'at most', 2.5]];
}

/** Lends a watching daemon, and a function that drops one file and times it to the consumer. */
async function watching(rig, work) {
  const [dir, queue, { url }] = [rig.site(0), await rig.queue(), rig.broker];
  const daemon = launch([
    node,
    CLI,
    'run',
    '--watch',
    '--settle',
    0,
    '--dir',
    dir,
    '--broker',
    url,
    '--queue',
    queue,
  ]);
  await until('the daemon', () => daemon.stderr.includes('Run 1'));
  return withChannel(url, async (channel) => {
    const arrivals = { count: 0, notify: () => {} };
    await channel.consume(queue, () => arrivals.notify(++arrivals.count), { noAck: true });
    const drop = (name) =>
      new Promise((resolve) => {
        writeFileSync(join(dir, name), 'x'.repeat(1024));
        const started = performance.now();
        arrivals.notify = () => resolve(performance.now() - started);
        renameSync(join(dir, name), join(dir, 'unread', name));
      });
    return work({
      dir,
      drop,
      arrivals,
      proc: (file) => readFileSync(`/proc/${daemon.child.pid}/${file}`, 'utf8'),
    });
  }).finally(() => daemon.stop());
}

export function watch(rig) {
  return watching(rig, async ({ drop }) => {
    const latencies = [];
    for (let index = 0; index < 101; index++) {
      latencies.push(await drop(`${index}.txt`));
      await sleep(10 + ((index * 37) % 100));
    }
    return [['median from rename to consumer, ms', median(latencies), 'at most', 100]];
  });
}

export function daemon(rig, count = 10_000) {
  return watching(rig, async ({ dir, drop, arrivals, proc }) => {
    const megabytes = () => Number(/VmRSS:\s+(\d+)/.exec(proc('status'))[1]) * 1.024e-3;
    const cpuSeconds = () =>
      proc('stat')
        .split(' ')
        .slice(13, 15)
        .reduce((sum, ticks) => sum + ticks / 100, 0);
    const samples = [];
    for (let index = 1; index <= count; index++) {
      await drop(`${index}.txt`);
      if (index % (count / 10) === 0) samples.push(megabytes());
    }
    console.log(`  MB after each tenth of ${count} sweeps: ${samples.map(Math.round).join(' ')}`);

    await sleep(15_000);
    const before = cpuSeconds();
    await sleep(60_000);
    const idlePercent = ((cpuSeconds() - before) / 60) * 100;

    const burstFiles = count * 20;
    await launch([
      node,
      '--input-type=module',
      '-e',
      `import { Rig } from ${JSON.stringify(script('rig.mjs'))}; new Rig().fill(process.argv[1], ${burstFiles});`,
      join(dir, 'unread'),
    ]).done;
    await until('the burst to arrive', () => arrivals.count >= count + burstFiles, 600_000, 200);
    await sleep(2000);
    console.log(`  a burst of ${burstFiles} files gave ${arrivals.count - count} messages`);
    return [
      [
        'memory at the end, times that at half way',
        Math.max(...samples.slice(7)) / Math.max(...samples.slice(2, 5)),
        'at most',
        1.1,
      ],
      ['CPU when idle, percent', idlePercent, 'at most', 0.5],
      ['files of the burst left in unread', readdirSync(join(dir, 'unread')).length, 'at most', 0],
    ];
  });
}

export async function tuning(rig, count = 50_000) {
  const dir = rig.site(count);
  const pairs = [
    [1, 2048],
    [2, 2048],
    [4, 2048],
    [8, 2048],
    [16, 2048],
    [4, 128],
    [4, 512],
    [4, 8192],
  ];
  const at = ([concurrency, window]) => [
    `concurrency ${concurrency}, window ${window}`,
    () => rig.sweepAndRewind(dir, count, ['--concurrency', concurrency, '--window', window]),
  ];
  await rig.interleave(Object.fromEntries(pairs.map(at)));
  return [];
}
