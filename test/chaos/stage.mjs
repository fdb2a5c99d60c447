// What the scenes and the cluster trial share: sites, sweepers, and the consumer that keeps the account.
import { mkdirSync, readFileSync, statSync, watch, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch } from '../support/process.mjs';
import { withChannel } from '../support/rabbit.mjs';
import { ROOT } from '../support/tools.mjs';
import { jsonLines, sleep, until } from '../support/util.mjs';

export const QUEUE = 'chaos';
export const SETTLE_MS = 50;

export function makeSite(dir, { read = join(dir, 'read'), ...more } = {}) {
  const folders = {
    unread: join(dir, 'unread'),
    read,
    unknown: join(dir, 'unknown'),
    failed: join(dir, 'failed'),
  };
  for (const path of Object.values(folders)) mkdirSync(path, { recursive: true });
  return { dir, folders, ...more };
}

export class Stage {
  started = 0;
  /** What each sweeper said that met an error which it did not expect. */
  crashes = [];

  constructor(cli, broker) {
    this.cli = cli;
    this.broker = broker;
  }

  /** `through` is a command to start it with. */
  start(args, { cli = this.cli, through = [], env, ...options } = {}) {
    // Starting file threads is much of what a short run costs, so only a flag asks for more.
    const sweeper = launch([...through, process.execPath, cli, ...args], {
      ...options,
      env: { SWEEPER_CONCURRENCY: '1', ...env },
    });
    this.started++;
    this.last = sweeper;
    sweeper.done.then(({ stderr }) => /Unexpected error|\n {4}at /.test(stderr) && this.crashes.push(stderr));
    return sweeper;
  }

  /** One run on a site. */
  startRun(site, { url = this.broker.url, flags = [], ...options } = {}) {
    const folders = ['--dir', site.dir, '--read', site.folders.read];
    const settings = ['--broker', url, '--queue', QUEUE, '--settle', `${SETTLE_MS}ms`];
    return this.start(['run', '--once', '--json', ...folders, ...settings, ...flags], options);
  }
}

export const pickFlags = (random) => [
  ...['--window', random.pick([8, 32, 128])],
  ...['--concurrency', random.pick([1, 1, 1, 2, 2, 4])],
];

/** Resolves when the run has put that many files into `read`, and says whether it is still at work. */
export async function afterArrivals(run, site, count) {
  const watcher = watch(site.folders.read);
  const names = new Set();
  await new Promise((resolve) => {
    run.done.then(resolve);
    // Those that the consumer deletes cause events too.
    watcher.on('change', (_, name) => !/^(eat-|\.)/.test(name) && names.add(name).size >= count && resolve());
  });
  watcher.close();
  return run.alive && !run.stdout;
}

/** Kills a run, and says whether that came before its end. */
export async function killMidway(run) {
  await run.stop('SIGKILL');
  return run.signal === 'SIGKILL' && !run.stdout;
}

/** Resolves once clients have sent that many more bytes. `action` comes before the last piece is passed on. */
export const afterBytes = (proxy, bytes, action = () => {}) =>
  new Promise((resolve) => proxy.after(bytes, () => resolve(action() ?? true)));

/** Returns a function that waits for the queue to empty and gives the consumer's account. */
export function startConsumer(root, url) {
  const file = join(root, 'account');
  writeFileSync(file, '');
  const consumer = launch([process.execPath, join(ROOT, 'test/chaos/consumer.mjs'), url, QUEUE, file]);
  const isQuiet = async () => {
    const { size } = statSync(file);
    await sleep(1000);
    const { messageCount, consumerCount } = await withChannel(url, (channel) => channel.checkQueue(QUEUE));
    return messageCount === 0 && consumerCount > 0 && statSync(file).size === size;
  };
  return async () => {
    await until('the consumer to catch up', isQuiet, 600_000);
    await consumer.stop();
    return jsonLines(readFileSync(file, 'utf8'));
  };
}
