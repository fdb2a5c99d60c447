// Injects faults into runs that are at work, on three layouts of the folders.
import { execFileSync } from 'node:child_process';
import { mkdirSync, watch } from 'node:fs';
import { join } from 'node:path';
import { startProxy } from '../support/proxy.mjs';
import { QUORUM, startBroker, withChannel } from '../support/rabbit.mjs';
import { seeded, sleep } from '../support/util.mjs';
import { audit } from './audit.mjs';
import { FAULTS } from './faults.mjs';
import { Producers } from './producers.mjs';
import { makeSite, QUEUE, startConsumer, startRun } from './stage.mjs';

const BACKLOG = 250;

function makeSites(root) {
  const [whole, target] = ['whole', 'target'].map((name) => {
    const mount = join(root, name);
    mkdirSync(mount);
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=4g', 'none', mount]);
    process.prependListener('exit', () => execFileSync('umount', ['--lazy', mount]));
    return mount;
  });
  return [
    makeSite('one disk', join(root, 'plain')),
    makeSite('one small disk', whole, { mount: whole }),
    makeSite('read on another file system', join(root, 'source'), {
      read: join(target, 'read'),
      mount: target,
    }),
  ];
}

/** Every kind once, so that a short campaign has them all; then by weight. */
function* schedule(random) {
  const names = Object.keys(FAULTS);
  const urn = names.flatMap((name) => Array(FAULTS[name].weight).fill(name));
  yield* names;
  for (;;) yield random.pick(urn);
}

/** Resolves when the run has begun to put files into `read`, or has ended. */
async function atWork(run, site) {
  const watcher = watch(site.folders.read);
  const isArrival = (name) => !String(name).startsWith('eat-');
  await Promise.race([
    run.done,
    new Promise((resolve) => watcher.on('change', (_, name) => isArrival(name) && resolve())),
  ]);
  watcher.close();
}

export async function campaign({ cli, root, faults, seed }) {
  // The faults have a generator of their own, so that timing cannot change their sequence.
  const [plan, random] = [seeded(seed), seeded(seed + 1)];
  const broker = await startBroker();
  const proxy = await startProxy(broker.port);
  await withChannel(broker.url, (channel) => channel.assertQueue(QUEUE, QUORUM));
  const sites = makeSites(root);
  const closeAccount = startConsumer(root, broker.url);
  const producers = new Producers(seeded(seed + 2));
  const endings = {};
  const surprises = [];

  const names = schedule(plan);
  for (let count = 1; count <= faults; count++) {
    const name = names.next().value;
    const site = plan.pick(sites.filter(({ mount }) => mount || !FAULTS[name].needsMount));
    const flags = [
      '--broker-timeout',
      '1s',
      '--window',
      plan.pick([8, 32, 128]),
      '--concurrency',
      plan.pick([1, 4]),
    ];
    const runs = [];
    const start = () => runs[runs.push(startRun(cli, site, proxy.url, ...flags)) - 1];

    // A fault counts only if it meets a run that has started moving files and has not ended.
    let run;
    for (let tries = 0; !run?.alive || run.stdout; tries++) {
      if (tries === 20) throw new Error(`No run got to work: ${run.stderr}`);
      producers.pause();
      await run?.done;
      producers.topUp(site.folders.unread, BACKLOG);
      producers.start(site.folders.unread);
      run = start();
      await atWork(run, site);
      await sleep(random.below(50));
    }
    await FAULTS[name].inject({ run, start, site, proxy, broker, producers, random });
    producers.pause();

    const ending = run.signal ? 'killed' : run.json?.outcome;
    endings[name] = { ...endings[name], [ending]: (endings[name]?.[ending] ?? 0) + 1 };
    surprises.push(
      ...runs.filter(({ stderr }) => /Unexpected error|\n {4}at /.test(stderr)).map(({ stderr }) => stderr),
    );
    if (count % 100 === 0) console.log(`  ${count} faults, ${producers.drops.size} drops`);
  }

  await producers.stop();
  await sleep(200);
  for (const site of sites) await startRun(cli, site, broker.url).done;
  const result = audit(sites, producers.drops, await closeAccount());
  if (surprises.length) result.violations.push(['crashes of its own', surprises]);
  proxy.close();
  broker.destroy();
  return { ...result, endings };
}
