// The worker: printing beside the sweep that sent the messages, --pipe beside printing, and running `true`
// beside only spawning it.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { launch } from '../support/process.mjs';
import { withChannel } from '../support/rabbit.mjs';
import { CLI, ROOT } from '../support/tools.mjs';
import { sleep } from '../support/util.mjs';

const node = process.execPath;
const PIPE = ['--pipe', '--', 'python3', join(ROOT, 'test/bench/answer.py')];

/** A site whose files go to a fresh quorum queue with each sweep. */
function siteOf(rig, count) {
  const dir = rig.site(count);
  const { url } = rig.broker;
  const peakFile = join(rig.root, 'peak');
  let queue;
  const sweeper = (...args) => [CLI, ...args, '--dir', dir, '--broker', url, '--queue', queue];
  return {
    dir,
    async sweep() {
      if (queue) rig.rewind(dir);
      queue = await rig.queue();
      // Dirty pages are not this run's to write, and its files must have settled.
      execFileSync('sync');
      await sleep(2100);
      return { seconds: await rig.time([node, ...sweeper('run', '--once')]) };
    },
    /** Fills a fresh queue with the messages of a CSV file's rows. */
    async sendRecords() {
      rmSync(join(dir, '.sweeper'), { recursive: true, force: true });
      queue = await rig.queue();
      const file = { fileId: randomUUID(), fileName: 'orders.csv', originalName: 'orders.csv' };
      const options = { persistent: true, type: 'sweeper.record', contentType: 'application/json' };
      await withChannel(url, async (channel) => {
        for (let index = 1; index <= count; index++) {
          const record = { sku: `sku-${index}`, qty: String(index % 10), price: '19.90' };
          const message = { id: randomUUID(), ...file, index, count, line: index + 1, record };
          channel.sendToQueue(queue, Buffer.from(JSON.stringify(message)), options);
          if (index % 2000 === 0 || index === count) await channel.waitForConfirms();
        }
      });
      execFileSync('sync');
    },
    /** The time includes creating the retry queues, and the closing checks. */
    async drain(...command) {
      const measuring = ['--require', join(ROOT, 'test/support/peak-memory.cjs')];
      const argv = [node, ...measuring, ...sweeper('consume', '--drain', '--json'), ...command];
      const started = performance.now();
      const worker = await launch(argv, { env: { PEAK_MEMORY_FILE: peakFile } }).done;
      const seconds = (performance.now() - started) / 1000;
      assert.equal(worker.code, 0, worker.stderr);
      assert.deepEqual(worker.json, { done: count, repeats: 0, retried: 0, dead: 0 });
      assert.equal(worker.lines.length - 1, command.length ? 0 : count, 'one line for each message');
      const { messageCount } = await withChannel(url, (channel) => channel.deleteQueue(queue));
      assert.equal(messageCount, 0, 'every message acknowledged');
      return { seconds, megabytes: Number(readFileSync(peakFile, 'utf8')) / 1e6 };
    },
  };
}

export async function consume(rig, count = 20_000) {
  const printed = siteOf(rig, count);
  const after =
    (fill, ...command) =>
    () =>
      fill().then(() => printed.drain(...command));
  const { sweep, printing } = await rig.interleave({
    sweep: printed.sweep,
    printing: () => printed.drain(),
    'piping files': after(printed.sweep, ...PIPE),
  });
  const { 'printing records': printingRecords, 'piping records': piping } = await rig.interleave({
    'printing records': after(printed.sendRecords),
    'piping records': after(printed.sendRecords, ...PIPE),
  });

  const run = siteOf(rig, Math.ceil(count / 4));
  const { 'running true': running, 'spawning alone': bare } = await rig.interleave({
    'running true': async () => {
      await run.sweep();
      return run.drain('--', 'true', '{}');
    },
    'spawning alone': async () => ({
      seconds: await rig.time([node, join(ROOT, 'test/bench/spawn-alone.cjs'), join(run.dir, 'read')]),
    }),
  });
  return [
    ["time to print, times the sweep's", printing.seconds / sweep.seconds, 'at most', 1.5],
    [
      "rate of --pipe on records, times printing's",
      printingRecords.seconds / piping.seconds,
      'at least',
      0.5,
    ],
    ['time to run true, times spawning alone', running.seconds / bare.seconds, 'at most', 1.3],
  ];
}
