// Power cuts on loop devices, which also hold the ledger. The producers never sync, so a cut may take a file
// that has no message yet, or its bytes. It may take neither from one that was announced, or that has
// outlived an earlier cut.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mountDisk } from '../../support/mounts.mjs';
import { startProxy } from '../../support/proxy.mjs';
import { sha256, sleep } from '../../support/util.mjs';
import { disagreeing, filesOf, groupBy, messagesOf, pathsOf, summarize } from '../audit.mjs';
import { afterArrivals, afterBytes, killMidway, makeSite, pickFlags, SETTLE_MS } from '../stage.mjs';

/** With two disks, `read` is on the second. */
const LAYOUTS = [['ext4'], ['xfs'], ['ext4', 'xfs']];
/** The disks are small, and each restart copies them. */
const CUTS_PER_SITE = 10;
/** Fewer than a message takes on the wire, and more than it takes to connect. */
const [MESSAGE_BYTES, GREETING_BYTES] = [350, 2000];

export class Scene {
  /** By name: the hash of what its producer wrote. */
  written = new Map();
  /** By name: the hash that it had when it was first found after a cut. */
  survivors = new Map();
  sites = new Map();
  retired = [];
  files = [];

  constructor(stage, _dir, random) {
    this.stage = stage;
    this.random = random;
  }

  async open() {
    this.proxy = await startProxy(this.stage.broker.port);
    return this;
  }

  async siteOf(layout) {
    if (this.sites.get(layout)?.cuts === CUTS_PER_SITE) await this.retire(layout);
    if (!this.sites.has(layout)) {
      const disks = await Promise.all(layout.map((type) => mountDisk(type)));
      const site = makeSite(disks[0].dir, { read: join(disks.at(-1).dir, 'read'), disks, cuts: 0 });
      // The folders are older than any cut, as an operator's would be.
      for (const disk of disks) disk.sync();
      this.sites.set(layout, site);
    }
    return this.sites.get(layout);
  }

  drop({ folders }, count) {
    for (let left = count; left > 0; left--) {
      const name = `${this.written.size}.txt`;
      const content = `${name} `.repeat(1 + this.random.below(1000));
      writeFileSync(join(folders.unread, name), content);
      this.written.set(name, sha256(content));
    }
  }

  cutPower(site) {
    for (const disk of site.disks) disk.cutPower();
    for (const disk of site.disks) disk.restart();
    site.cuts++;
    for (const { name, hash } of filesOf([site]))
      if (this.written.has(name) && !this.survivors.has(name)) this.survivors.set(name, hash);
  }

  async retire(layout) {
    const site = this.sites.get(layout);
    await sleep(SETTLE_MS);
    await this.stage.startRun(site).done;
    this.files.push(...filesOf([site]));
    this.retired.push(site);
    this.sites.delete(layout);
    for (const disk of site.disks) await disk.stop();
  }

  async finish() {
    for (const layout of [...this.sites.keys()]) await this.retire(layout);
    this.proxy.close();
  }

  /** The consumer may have looked at a disk that was dead, so messages are held to the files as they are now. */
  judge(account) {
    const { files, written, survivors } = this;
    const messages = messagesOf(this.retired, account);
    const [hashAt, sentFor] = [
      new Map(files.map(({ path, hash }) => [path, hash])),
      groupBy(messages, 'path'),
    ];
    const hashOf = new Map(files.map(({ name, hash }) => [name, hash]));
    const damaged = [...written].filter(([name, hash]) => hashOf.get(name) !== hash);
    const violations = {
      'announced, then lost or damaged': pathsOf(
        messages.filter(({ path, promised }) => hashAt.get(path) !== promised),
      ),
      'lost or changed after outliving a cut': [...survivors.keys()].filter(
        (name) => hashOf.get(name) !== survivors.get(name),
      ),
      'torn or stray': pathsOf(
        files.filter(({ name, hash }) => hash !== written.get(name) && hash !== survivors.get(name)),
      ),
      'in the wrong folder': pathsOf(files.filter(({ folder }) => folder !== 'read')),
      'without a message': pathsOf(files.filter(({ path }) => !sentFor.has(path))),
      'with two ids': pathsOf(disagreeing(messages, 'originalName', 'id')),
      'one id for two files': pathsOf(disagreeing(messages, 'id', 'path')),
    };
    const summary = `${summarize(files, messages)}; the cuts took or emptied ${damaged.length} unsynced drops`;
    return { summary, violations };
  }
}

export const FAULTS = {
  'power-cut': {
    weight: 16,
    needsRoot: true,
    async inject(scene, random) {
      const layout = random.pick(LAYOUTS);
      const site = await scene.siteOf(layout);
      // A few files are synced one by one, and many all at once. Copies always are one by one.
      // Still more go to threads, and their batches share the syncs of folders.
      const count = random.pick(layout.length === 1 ? [40, 160, 400] : [40]);
      // What an earlier cut has left is on disk, so the new files have to be reached.
      const waiting = readdirSync(site.folders.unread).length;
      scene.drop(site, count);
      const run = scene.stage.startRun(site, { url: scene.proxy.url, flags: pickFlags(random) });
      const files = 1 + random.below(waiting + count);
      // Once so many have been moved, or have had their messages.
      if (random() < 0.5) await afterArrivals(run, site, files);
      else await Promise.race([run.done, afterBytes(scene.proxy, GREETING_BYTES + files * MESSAGE_BYTES)]);
      await sleep(random.below(5));
      const hasMet = await killMidway(run);
      scene.cutPower(site);
      return hasMet && `on ${layout.join(' and ')}`;
    },
  },
};
