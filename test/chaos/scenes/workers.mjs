// Real `sweeper consume` workers are killed as they answer. Their command prints each file's hash, and fails for
// the files whose name says so. An exchange gives each message to the campaign's consumer too.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startProxy } from '../../support/proxy.mjs';
import { drain, QUORUM, withChannel } from '../../support/rabbit.mjs';
import { ROOT } from '../../support/tools.mjs';
import { sha256, sleep, until } from '../../support/util.mjs';
import { audit, groupBy, messagesOf, pathsOf } from '../audit.mjs';
import { makeSite, QUEUE, SETTLE_MS } from '../stage.mjs';

const [WORK, RESULTS] = ['chaos.work', 'chaos.results'];
/** Few, since a message that comes back from one killed worker after another is rightly given up. */
const [BATCH, MOST_ANSWERS] = [24, 12];
const FAILURE = 7;

const SCRIPT = `sha256sum < "$1"; case "$1" in */bad-*) exit ${FAILURE};; esac`;
const COMMANDS = {
  command: ['--', 'sh', '-c', SCRIPT, 'sh', '{}'],
  pipe: ['--pipe', '--', process.execPath, join(ROOT, 'test/chaos/pipe-command.mjs')],
};

export class Scene {
  drops = new Map();
  results = [];
  dead = [];

  constructor(stage, dir, random) {
    this.stage = stage;
    this.random = random;
    this.site = makeSite(dir);
    this.url = stage.broker.url;
  }

  async open() {
    this.proxy = await startProxy(this.stage.broker.port);
    await withChannel(this.url, async (channel) => {
      await channel.assertExchange(WORK, 'fanout');
      for (const queue of [WORK, RESULTS]) await channel.assertQueue(queue, QUORUM);
      for (const queue of [WORK, QUEUE]) await channel.bindQueue(queue, WORK, '');
    });
    return this;
  }

  /** Once the broker has noticed that the last worker is gone. */
  backlog() {
    return withChannel(this.url, async (channel) => {
      const isFree = async () => {
        const queue = await channel.checkQueue(WORK);
        return queue.consumerCount === 0 && queue;
      };
      return (await until('the worker to be gone', isFree)).messageCount;
    });
  }

  async collectResults() {
    const read = ({ content, properties }) => ({
      ...JSON.parse(content),
      correlationId: properties.correlationId,
    });
    this.results.push(...(await drain(this.url, RESULTS, read)));
  }

  async sendMore() {
    for (let left = BATCH; left > 0; left--) {
      const name = `${this.random() < 0.15 ? 'bad-' : ''}${this.drops.size}.txt`;
      const content = `work ${name}`;
      writeFileSync(join(this.site.folders.unread, name), content);
      this.drops.set(sha256(content), { folder: 'read' });
    }
    // The run would take them for its ledger.
    await this.collectResults();
    await sleep(SETTLE_MS);
    const flags = ['--exchange', WORK, '--exchange-type', 'fanout', '--results', RESULTS];
    const { code, stderr } = await this.stage.startRun(this.site, { flags }).done;
    if (code !== 0) throw new Error(`The run has failed: ${stderr}`);
  }

  startWorker(url, ...flags) {
    const settings = [
      '--dir',
      this.site.dir,
      '--broker',
      url,
      '--queue',
      WORK,
      '--attempts',
      3,
      '--retry-delay',
      '10ms',
    ];
    return this.stage.start(['consume', ...settings, ...flags]);
  }

  async finish() {
    await this.backlog();
    await this.startWorker(this.url, '--drain', ...COMMANDS.command).done;
    await this.collectResults();
    this.dead = await drain(this.url, `${WORK}.dead`, ({ properties }) => properties.messageId);
    this.proxy.close();
  }

  judge(account) {
    const { summary, violations } = audit([this.site], this.drops, account);
    const [results, dead] = [groupBy(this.results, 'id'), new Set(this.dead)];
    const messages = messagesOf([this.site], account);
    const ids = new Set(messages.map(({ id }) => id));
    const isBad = ({ originalName }) => originalName.startsWith('bad-');
    // A `--pipe` command has no exit code for a message.
    const isRight = (message, { ok, exitCode, output, correlationId }) =>
      correlationId === message.id &&
      (isBad(message)
        ? ok === false && [FAILURE, null].includes(exitCode)
        : ok === true && output?.startsWith(message.promised));
    const wrong = messages.flatMap((message) =>
      (results.get(message.id) ?? [])
        .filter((result) => !isRight(message, result))
        .map((result) => `${message.path}: ${JSON.stringify(result)}`),
    );
    return {
      summary: `${summary}; ${results.size} results, ${this.results.length - results.size} repeated, ${dead.size} dead letters`,
      violations: {
        ...violations,
        'without a result': pathsOf(messages.filter(({ id }) => !results.has(id))),
        'wrong results': wrong,
        'results for no message': [...results.keys()].filter((id) => !ids.has(id)),
        'failed but not dead-lettered, or the reverse': pathsOf(
          messages.filter((each) => isBad(each) !== dead.has(each.id)),
        ),
      },
    };
  }
}

export const FAULTS = {
  'worker-kill': {
    weight: 16,
    async inject(scene, random) {
      const { proxy } = scene;
      const [mode, isLost] = [random.pick(Object.keys(COMMANDS)), random() < 0.5];
      let answers = 4 + random.below(MOST_ANSWERS - 3);
      if ((await scene.backlog()) <= answers) await scene.sendMore();
      const worker = scene.startWorker(proxy.url, '--concurrency', random.pick([1, 3]), ...COMMANDS[mode]);
      proxy.edit = (piece) => {
        answers -= piece.toString('latin1').split('sweeper.result').length - 1;
        if (answers > 0) return;
        if (isLost) proxy.mode = 'silent';
        worker.kill('SIGKILL');
      };
      // The broker's count of the backlog can be out of date.
      await Promise.race([worker.done, sleep(30_000)]);
      await worker.stop('SIGKILL');
      proxy.edit = () => {};
      proxy.cut();
      proxy.mode = 'open';
      return answers <= 0 && `${mode}, ${isLost ? 'before' : 'after'} an answer arrived`;
    },
  },
};
