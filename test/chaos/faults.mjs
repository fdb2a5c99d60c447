// Each fault is given a run that is in the middle of its work, and returns when that run has ended.
// `weight` is its share of a campaign.
import { execFileSync } from 'node:child_process';
import { appendFileSync, rmSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { sleep } from '../support/util.mjs';

const resize = (mount, size) =>
  execFileSync('mount', ['--options-mode=ignore', '-o', `remount,size=${size}`, mount]);

async function throughProxy({ run, proxy, random }, mode) {
  proxy.mode = mode;
  // Either the run gives up, or the connection is cut and comes back in time.
  if (random() < 0.5) await Promise.race([run.done, sleep(random.below(500))]);
  else await run.done;
  proxy.mode = 'open';
  proxy.cut();
  await run.done;
}

export const FAULTS = {
  'kill -9': { weight: 34, inject: ({ run }) => run.stop('SIGKILL') },
  SIGTERM: { weight: 10, inject: ({ run }) => run.stop('SIGTERM') },
  'frozen run': {
    weight: 9,
    async inject({ run, start, random }) {
      run.kill('SIGSTOP');
      await start().done;
      await run.stop(random() < 0.5 ? 'SIGCONT' : 'SIGKILL');
    },
  },
  'overlapping runs': {
    weight: 9,
    inject: ({ run, start }) => Promise.all([run.done, start().done, start().done]),
  },
  'connection cut': { weight: 14, inject: ({ run, proxy }) => Promise.all([proxy.cut(), run.done]) },
  'connection silent': { weight: 5, inject: (scene) => throughProxy(scene, 'silent') },
  'confirms withheld': { weight: 5, inject: (scene) => throughProxy(scene, 'mute') },
  'full disk': {
    weight: 10,
    needsMount: true,
    async inject({ run, site, producers }) {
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
    },
  },
  'broker alarm': {
    weight: 2,
    async inject({ run, broker, random }) {
      const [setting, alarming, normal] = random.pick([
        ['set_vm_memory_high_watermark', '0', '0.4'],
        ['set_disk_free_limit', '1000000GB', '1MB'],
      ]);
      // Held still, because raising the alarm takes longer than the run would.
      run.kill('SIGSTOP');
      await broker.ctl(setting, alarming);
      await run.stop('SIGCONT');
      await broker.ctl(setting, normal);
    },
  },
  'broker killed and restarted': {
    weight: 2,
    async inject({ run, broker }) {
      await broker.kill();
      await Promise.all([broker.start(), run.done]);
    },
  },
};
