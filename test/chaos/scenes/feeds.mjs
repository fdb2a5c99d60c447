// Three watching daemons share three feeds. Each has a proxy of its own, which shows who is publishing.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { startProxy } from '../../support/proxy.mjs';
import { sleep, until } from '../../support/util.mjs';
import { audit } from '../audit.mjs';
import { Producers } from '../producers.mjs';
import { afterBytes, makeSite, QUEUE, SETTLE_MS } from '../stage.mjs';

const FEEDS = ['a', 'b', 'c'];
const SWEEPERS = 3;
const BURST = 30;
/** More than it takes to connect. */
const GREETING_BYTES = 3000;

export class Scene {
  constructor(stage, dir, random) {
    this.stage = stage;
    this.dir = dir;
    this.producers = new Producers(random);
    this.sites = FEEDS.map((feed) => makeSite(join(dir, feed)));
  }

  async open() {
    const feeds = Object.fromEntries(FEEDS.map((feed) => [feed, {}]));
    const config = { dir: this.dir, queue: QUEUE, settle: `${SETTLE_MS}ms`, window: 16, feeds };
    writeFileSync(join(this.dir, 'sweeper.yaml'), stringify(config));
    const proxies = await Promise.all(
      Array.from({ length: SWEEPERS }, () => startProxy(this.stage.broker.port)),
    );
    this.sweepers = proxies.map((proxy) => ({ proxy }));
    return this;
  }

  start(url, ...flags) {
    return this.stage.start(['run', '--json', '--broker', url, ...flags], { cwd: this.dir });
  }

  async burst() {
    for (const { folders } of this.sites)
      for (let left = BURST; left > 0; left--) this.producers.drop(folders.unread);
    await this.producers.stop();
  }

  isSwept() {
    return this.sites.every(({ folders }) => !readdirSync(folders.unread).length);
  }

  async finish() {
    for (const { daemon, proxy } of this.sweepers) {
      await daemon?.stop('SIGTERM');
      proxy.close();
    }
    await sleep(SETTLE_MS);
    await this.start(this.stage.broker.url, '--once').done;
  }

  judge(account) {
    return audit(this.sites, this.producers.drops, account);
  }
}

export const FAULTS = {
  'shared-feeds': {
    weight: 14,
    async inject(scene, random) {
      const { sweepers } = scene;
      const signal = random.pick(['SIGKILL', 'SIGKILL', 'SIGKILL', 'SIGSTOP', 'SIGTERM']);
      const bytes = GREETING_BYTES + random.below(8000);
      let victim;
      for (const sweeper of sweepers) {
        if (!sweeper.daemon?.alive) sweeper.daemon = scene.start(sweeper.proxy.url, '--watch');
        afterBytes(sweeper.proxy, bytes, () => {
          if (victim) return;
          victim = sweeper.daemon;
          victim.kill(signal);
        });
      }
      await scene.burst();
      await until('a sweeper to publish', () => victim || scene.isSwept());
      for (const { proxy } of sweepers) proxy.after(Number.POSITIVE_INFINITY);
      if (!victim) return undefined;
      if (signal === 'SIGSTOP') {
        // The others are woken for the feeds that it holds, and must leave them alone.
        await scene.burst();
        victim.kill('SIGCONT');
      } else await victim.done;
      // A daemon that has ended is not started again until the others have done its work.
      await until('the other sweepers to take over', () => scene.isSwept(), 120_000, 50);
      return { SIGKILL: 'killed', SIGSTOP: 'frozen', SIGTERM: 'sent SIGTERM' }[signal];
    },
  },
};
