// Files that are split, and whose run is cut off between two of their records.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { gzipSync } from 'node:zlib';
import { startProxy } from '../../support/proxy.mjs';
import { sha256, sleep } from '../../support/util.mjs';
import { countDuplicates, disagreeing, distinct, filesOf, pathsOf } from '../audit.mjs';
import { afterBytes, makeSite, SETTLE_MS } from '../stage.mjs';

/** Fewer than a record's message takes on the wire, and more than it takes to connect. */
const [MESSAGE_BYTES, GREETING_BYTES] = [300, 2000];
const MIN_RECORDS = 300;

const recordOf = (name, index) => ({ file: name, n: String(index), note: `é, "${index}"\n` });
const toRow = ({ file, n, note }) => `${file},${n},"${note.replaceAll('"', '""')}"\r\n`;

const FORMATS = {
  csv: (records) => `file,n,note\r\n${records.map(toRow).join('')}`,
  jsonl: (records) => records.map((record) => `${JSON.stringify(record)}\n`).join(''),
  json: (records) => JSON.stringify(records, null, 1),
};

export class Scene {
  /** By name: its hash and its number of records. */
  drops = new Map();
  /** The most messages that the faults so far may have repeated. */
  allowance = 0;

  constructor(stage, dir, random) {
    this.stage = stage;
    this.random = random;
    this.sites = Object.keys(FORMATS).map((format) => makeSite(join(dir, format), { format }));
  }

  async open() {
    this.proxy = await startProxy(this.stage.broker.port);
    return this;
  }

  drop({ folders, format }) {
    const name = `${this.drops.size}.${format}`;
    const count = MIN_RECORDS + this.random.below(200);
    const text = FORMATS[format](Array.from({ length: count }, (_, at) => recordOf(name, at + 1)));
    const content = this.random() < 0.3 ? gzipSync(text) : text;
    writeFileSync(join(folders.unread, name), content);
    this.drops.set(name, { hash: sha256(content), count });
  }

  startRun(site, { flags = [], url } = {}) {
    return this.stage.startRun(site, { url, flags: ['--include', '*', '--split', site.format, ...flags] });
  }

  async finish() {
    await sleep(SETTLE_MS);
    for (const site of this.sites) await this.startRun(site).done;
    this.proxy.close();
  }

  judge(account) {
    const files = filesOf(this.sites);
    const messages = account
      .filter(({ index }) => index)
      .map((message) => ({ ...message, path: `${message.originalName}, record ${message.index}` }));
    const received = new Set(pathsOf(messages));
    const isFiled = (name, hash) =>
      files.some((file) => file.folder === 'read' && file.name === name && file.hash === hash);
    const duplicates = countDuplicates(messages);
    const violations = {
      'not whole in read': [...this.drops]
        .filter(([name, { hash }]) => !isFiled(name, hash))
        .map(([name]) => name),
      'torn or stray': pathsOf(files.filter(({ name }) => !this.drops.has(name))),
      'records without a message': [...this.drops]
        .flatMap(([name, { count }]) => Array.from({ length: count }, (_, at) => `${name}, record ${at + 1}`))
        .filter((record) => !received.has(record)),
      'records with the wrong content or count': pathsOf(
        messages.filter(
          ({ originalName: name, index, count, record }) =>
            count !== this.drops.get(name)?.count || !isDeepStrictEqual(record, recordOf(name, index)),
        ),
      ),
      'records with two ids': pathsOf(disagreeing(messages, 'path', 'id')),
      'one id for two records': pathsOf(disagreeing(messages, 'id', 'path')),
      'excess of repeats':
        duplicates > this.allowance ? [`${duplicates}, where the windows allow ${this.allowance}`] : [],
    };
    return {
      summary: `${files.length} files, ${distinct(messages, 'id')} records, ${duplicates} duplicate messages`,
      violations,
    };
  }
}

const CUTS = {
  killed: (run) => run.kill('SIGKILL'),
  'killed, and its last bytes lost': (run, proxy) => {
    proxy.mode = 'silent';
    run.kill('SIGKILL');
  },
  'sent SIGTERM': (run) => run.kill('SIGTERM'),
  disconnected: (_run, proxy) => proxy.cut(),
};

export const FAULTS = {
  'split-cut': {
    weight: 16,
    async inject(scene, random) {
      const { proxy } = scene;
      const site = random.pick(scene.sites);
      const [ending, cut] = random.pick(Object.entries(CUTS));
      const window = random.pick([8, 32, 64]);
      if (!readdirSync(site.folders.unread).length) scene.drop(site);
      const run = scene.startRun(site, { url: proxy.url, flags: ['--window', window] });
      const bytes = GREETING_BYTES + random.below((MIN_RECORDS - window) * MESSAGE_BYTES);
      const cutting = afterBytes(proxy, bytes, () => void cut(run, proxy));
      const hasMet = await Promise.race([cutting, run.done.then(() => false)]);
      await run.done;
      proxy.mode = 'open';
      if (hasMet) scene.allowance += window;
      return hasMet && ending;
    },
  },
};
