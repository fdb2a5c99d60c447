// Single runs, on three layouts of the folders, while producers keep writing.
import { execFileSync } from 'node:child_process';
import { appendFileSync, mkdirSync, rmSync, statfsSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { startProxy } from '../../support/proxy.mjs';
import { buildShim, shim } from '../../support/tools.mjs';
import { sleep } from '../../support/util.mjs';
import { audit } from '../audit.mjs';
import { Producers } from '../producers.mjs';
import { afterArrivals, killMidway, makeSite, pickFlags, SETTLE_MS } from '../stage.mjs';

const BACKLOG = 120;
/** A run that renames so many takes the fast path, once about this many of those that are counted have arrived. */
const [BURST, BEFORE_FAST_PATH] = [400, 100];

const isCopied = (site) => !site.folders.read.startsWith(site.dir);

export class Scene {
  constructor(stage, dir, random) {
    this.stage = stage;
    this.dir = dir;
    this.producers = new Producers(random);
    this.shim = join(dir, 'shim.so');
  }

  async open() {
    const [whole, target] = ['whole', 'target'].map((name) => {
      const mount = join(this.dir, name);
      mkdirSync(mount, { recursive: true });
      execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=4g', 'none', mount]);
      return mount;
    });
    this.sites = [
      makeSite(join(this.dir, 'plain')),
      makeSite(whole, { mount: whole }),
      makeSite(join(this.dir, 'source'), { read: join(target, 'read'), mount: target }),
    ];
    buildShim(this.shim);
    this.proxy = await startProxy(this.stage.broker.port);
    return this;
  }

  async finish() {
    await this.producers.stop();
    await sleep(2 * SETTLE_MS);
    for (const site of this.sites) await this.stage.startRun(site).done;
    this.proxy.close();
  }

  judge(account) {
    return audit(this.sites, this.producers.drops, account);
  }
}

/** Makes a fault of `act`, which is given a run that is moving files, and returns when that run has ended. */
function midRun(act, { needsMount, envOf } = {}) {
  return async (scene, random) => {
    const { stage, proxy, producers } = scene;
    const site = random.pick(scene.sites.filter(({ mount }) => mount || !needsMount));
    const flags = ['--broker-timeout', '1s', ...pickFlags(random)];
    const env = envOf?.(scene, site, random);
    const start = () => stage.startRun(site, { url: proxy.url, flags, env });
    const isBurst = !isCopied(site) && random() < 0.5;
    producers.topUp(site.folders.unread, isBurst ? BURST : BACKLOG);
    producers.start(site.folders.unread);
    const run = start();
    await afterArrivals(run, site, (isBurst ? BEFORE_FAST_PATH : 1) + random.below(BACKLOG / 3));
    await sleep(random.below(10));
    const isAtWork = run.alive && !run.stdout;
    const hasMet =
      isAtWork && (await act({ run, start, site, proxy, broker: stage.broker, producers, random })) !== false;
    producers.pause();
    await run.done;
    return hasMet && (run.signal ? 'killed' : (run.json?.outcome ?? `exit ${run.code}`));
  };
}

const hasNoticed = async (run) => {
  await run.done;
  return run.code !== 0 || /Reconnecting/.test(run.stderr);
};

const throughProxy = (mode) =>
  midRun(async ({ run, proxy, random }) => {
    proxy.mode = mode;
    // Either the run gives up, or the connection is cut and comes back in time.
    if (random() < 0.5) await Promise.race([run.done, sleep(random.below(500))]);
    else await run.done;
    proxy.mode = 'open';
    proxy.cut();
    return hasNoticed(run);
  });

const resize = (mount, size) =>
  execFileSync('mount', ['--options-mode=ignore', '-o', `remount,size=${size}`, mount]);

async function fillDisk({ run, site, producers }) {
  // Held still while the producers finish, or they would be the ones to meet the full disk.
  run.kill('SIGSTOP');
  await producers.stop();
  const { blocks, bfree, bsize } = statfsSync(site.mount);
  const filler = join(site.mount, 'filler');
  resize(site.mount, (blocks - bfree) * bsize + 2 ** 20);
  try {
    for (;;) appendFileSync(filler, Buffer.alloc(2 ** 16));
  } catch (error) {
    if (error.code !== 'ENOSPC') throw error;
  }
  await run.stop('SIGCONT');
  rmSync(filler);
  resize(site.mount, '4g');
  return run.code !== 0;
}

async function raiseAlarm({ run, broker, producers, random }) {
  const [setting, alarming, normal] = random.pick([
    ['set_vm_memory_high_watermark', '0', '0.4'],
    ['set_disk_free_limit', '1000000GB', '1MB'],
  ]);
  // Held still, because raising the alarm takes longer than the run would.
  run.kill('SIGSTOP');
  producers.pause();
  await broker.ctl(setting, alarming);
  await run.stop('SIGCONT');
  await broker.ctl(setting, normal);
  return hasNoticed(run);
}

/** Every such call of the run does its work and then reports an error. Only a copy takes `link` and `unlink`. */
function lyingCalls(scene, site, random) {
  const settings = {
    PATHS: Object.values(site.folders).join(':'),
    LIE_AT: isCopied(site) ? random.pick(['rename', 'rename', 'link', 'unlink']) : 'rename',
    ERRNO: constants.errno[random.pick(['EIO', 'ETIMEDOUT', 'ESTALE', 'ENOENT', 'EEXIST'])],
  };
  return { ...shim(settings), LD_PRELOAD: scene.shim };
}

/** Three runs start at once. */
async function raceForLock({ stage, sites, producers }, random) {
  const site = random.pick(sites);
  const flags = pickFlags(random);
  producers.topUp(site.folders.unread, BACKLOG);
  producers.start(site.folders.unread);
  const runs = await Promise.all([1, 2, 3].map(() => stage.startRun(site, { flags }).done));
  producers.pause();
  const worker = runs.find(({ json }) => json?.published);
  return runs.some(({ json }) => json?.outcome === 'skipped') && worker?.json.outcome;
}

/** `weight` is a kind's share of a campaign. */
export const FAULTS = {
  kill: { weight: 32, inject: midRun(({ run }) => killMidway(run)) },
  sigterm: { weight: 10, inject: midRun(async ({ run }) => (await run.stop('SIGTERM')).code !== 0) },
  'frozen-run': {
    weight: 8,
    inject: midRun(async ({ run, start, random }) => {
      run.kill('SIGSTOP');
      const { json } = await start().done;
      await run.stop(random() < 0.5 ? 'SIGCONT' : 'SIGKILL');
      return json?.outcome === 'skipped';
    }),
  },
  overlap: { weight: 6, inject: raceForLock },
  'connection-cut': {
    weight: 12,
    inject: midRun(({ run, proxy }) => {
      proxy.cut();
      return hasNoticed(run);
    }),
  },
  'connection-silent': { weight: 4, inject: throughProxy('silent') },
  'confirms-withheld': { weight: 4, inject: throughProxy('mute') },
  'full-disk': { weight: 8, inject: midRun(fillDisk, { needsMount: true }) },
  'broker-alarm': { weight: 1, inject: midRun(raiseAlarm) },
  'broker-kill': {
    weight: 1,
    inject: midRun(async ({ run, broker, producers }) => {
      producers.pause();
      await broker.kill();
      await broker.start();
      return hasNoticed(run);
    }),
  },
  'lying-rename': {
    weight: 14,
    inject: midRun(({ run, random }) => (random() < 0.3 ? killMidway(run) : run.done), { envOf: lyingCalls }),
  },
};
