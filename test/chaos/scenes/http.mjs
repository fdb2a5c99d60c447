// Clients upload to a daemon that is killed under them, and retry with their Idempotency-Key until they are answered.
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { mountDisk } from '../../support/mounts.mjs';
import { freePort, sha256, sleep, until } from '../../support/util.mjs';
import { audit, groupBy, messagesOf } from '../audit.mjs';
import { makeSite, QUEUE } from '../stage.mjs';

const TOKEN = 'a-token-for-the-chaos-harness-only';
const CLIENTS = 6;
const BACKLOG = 18;
/** After a power cut, sweeper waits this long before it removes what was still coming in. */
const LEFTOVER_MS = 10_000;

const isListening = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(socket.destroy()));
    socket.on('error', () => resolve(false));
  });

async function* inTwoPieces(content) {
  yield Buffer.from(content.slice(0, 5));
  await sleep(30);
  yield Buffer.from(content.slice(5));
}

function requestOf({ name, content, style }) {
  if (style === 'form') {
    const body = new FormData();
    body.append('file', new Blob([content]), name);
    return ['/files', { method: 'POST', body }];
  }
  return [
    `/files/${name}`,
    { method: 'PUT', body: style === 'slow' ? inTwoPieces(content) : content, duplex: 'half' },
  ];
}

export class Scene {
  uploads = [];
  /** By the kind of disk. `due` has the uploads that a client has yet to send, or to send again. */
  sites = new Map();
  /** Answers that a working daemon should not have given. */
  refusals = [];

  constructor(stage, dir, random) {
    this.stage = stage;
    this.dir = dir;
    this.random = random;
  }

  open() {
    return this;
  }

  async siteOn(type) {
    if (!this.sites.has(type)) {
      const disk = type === 'plain' ? undefined : await mountDisk(type);
      const site = makeSite(disk?.dir ?? this.dir, { disk, due: [], lastCutAt: 0 });
      writeFileSync(join(site.dir, 'token'), TOKEN, { mode: 0o600 });
      disk?.sync();
      this.sites.set(type, site);
    }
    return this.sites.get(type);
  }

  topUp({ due }) {
    const { random, uploads } = this;
    while (due.length < BACKLOG) {
      const key = `upload-${uploads.length}`;
      const name = random() < 0.4 ? `reused-${random.below(2)}.txt` : `${key}.txt`;
      // Those that share a name share a size too, so that little tells them apart.
      const length = name.startsWith('reused-') ? 0 : random.below(random() < 0.02 ? 20_000 : 100);
      const content = key.padEnd(16).repeat(1 + length);
      const upload = { key, name, content, style: random.pick(['put', 'put', 'slow', 'form']), ids: [] };
      uploads.push(upload);
      due.push(upload);
    }
  }

  async startDaemon(site) {
    const port = await freePort();
    const daemon = this.stage.start([
      ...['run', '--json', '--dir', site.dir, '--broker', this.stage.broker.url, '--queue', QUEUE],
      ...[
        '--listen',
        `127.0.0.1:${port}`,
        '--token-file',
        join(site.dir, 'token'),
        '--schedule',
        '0 0 1 1 *',
      ],
    ]);
    await until('the daemon to listen', () => !daemon.alive || isListening(port), 120_000, 25);
    if (!daemon.alive) throw new Error(`The daemon has ended: ${daemon.stderr}`);
    return { daemon, url: `http://127.0.0.1:${port}` };
  }

  /** Says whether it was answered. */
  async send(url, upload) {
    const [path, request] = requestOf(upload);
    const headers = { authorization: `Bearer ${TOKEN}`, 'idempotency-key': upload.key };
    let status;
    let text;
    try {
      const response = await fetch(url + path, { ...request, headers });
      [status, text] = [response.status, await response.text()];
    } catch {
      return false;
    }
    if (status === 202) upload.ids.push(/"id":\s*"([^"]+)"/.exec(text)?.[1]);
    else this.refusals.push(`${upload.key}: ${status} ${text}`);
    return true;
  }

  /** Each client goes on until nothing is due, or its request breaks off. Returns how many did. */
  async upload({ due }, url, onAnswer = () => {}) {
    const broken = [];
    const again = [];
    const client = async () => {
      for (let upload = due.shift(); upload; upload = due.shift()) {
        if (!(await this.send(url, upload))) return broken.push(upload);
        // The answer may as well have been lost on its way, so some ask the next daemon again.
        if (upload.ids.length === 1 && this.random() < 0.2) again.push(upload);
        onAnswer();
      }
    };
    await Promise.all(Array.from({ length: CLIENTS }, client));
    due.unshift(...broken, ...again);
    return broken.length;
  }

  async finish() {
    for (const site of this.sites.values()) {
      const { daemon, url } = await this.startDaemon(site);
      while (site.due.length)
        if (await this.upload(site, url)) throw new Error(`An upload broke off: ${daemon.stderr}`);
      await daemon.stop('SIGTERM');
      await sleep(Math.max(0, site.lastCutAt + LEFTOVER_MS - Date.now()));
      await this.stage.startRun(site).done;
    }
  }

  judge(account) {
    const { uploads, refusals } = this;
    const sites = [...this.sites.values()];
    const onDisks = new Set(
      messagesOf(
        sites.filter(({ disk }) => disk),
        account,
      ),
    );
    // The consumer may have looked at a disk that was dead. The files are checked again now.
    const messages = messagesOf(sites, account).map((each) =>
      onDisks.has(each) ? { ...each, found: each.promised } : each,
    );
    const drops = new Map(uploads.map(({ content }) => [sha256(content), { folder: 'read' }]));
    const { summary, violations } = audit(sites, drops, messages);
    const byHash = groupBy(messages, 'promised');
    const where = (test) => uploads.filter(test).map(({ key }) => key);
    const isSentAs = ({ content, name, ids }) =>
      byHash.get(sha256(content))?.every(({ id, originalName }) => id === ids[0] && originalName === name);
    return {
      summary: `${summary}; ${uploads.length} uploads, ${where(({ ids }) => ids.length > 1).length} answered twice`,
      violations: {
        ...violations,
        'uploads refused': refusals,
        'keys answered with two ids': where(({ ids }) => new Set(ids).size > 1),
        'uploads not sent under their name and the id of their answer': where((upload) => !isSentAs(upload)),
      },
    };
  }
}

const killUnderClients = (type) => async (scene, random) => {
  const site = await scene.siteOn(type);
  scene.topUp(site);
  const { daemon, url } = await scene.startDaemon(site);
  let answers = 1 + random.below(BACKLOG - CLIENTS);
  const delayMs = random.below(20);
  const broken = await scene.upload(site, url, () => --answers || setTimeout(daemon.kill, delayMs));
  await daemon.stop('SIGKILL');
  if (site.disk) {
    site.disk.cutPower();
    site.disk.restart();
    site.lastCutAt = Date.now();
  }
  return broken > 0 && 'killed with requests under way';
};

export const FAULTS = {
  'http-kill': { weight: 14, inject: killUnderClients('plain') },
  'http-power-cut': { weight: 4, needsRoot: true, inject: killUnderClients('xfs') },
};
