// A large CSV, against the broker alone on the same messages.
import { closeSync, linkSync, openSync, readFileSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { launch } from '../support/process.mjs';
import { CLI, ROOT } from '../support/tools.mjs';

function writeCsv(path, count) {
  const fd = openSync(path, 'w');
  writeSync(fd, 'order,sku,qty,price,city\n');
  for (let start = 0; start < count; start += 10_000) {
    const row = (_, at) => `${start + at},SKU-${(start + at) % 9973},${at % 12},${at % 500}.95,Rotterdam\n`;
    writeSync(fd, Array.from({ length: Math.min(10_000, count - start) }, row).join(''));
  }
  closeSync(fd);
}

export async function records(rig, count = 1_000_000) {
  const csv = join(rig.root, 'orders.csv');
  const flags = ['--include', '*.csv', '--split', 'csv'];
  const siteWithCsv = () => {
    const dir = rig.site(0);
    linkSync(csv, join(dir, 'unread', 'orders.csv'));
    return dir;
  };
  writeCsv(csv, count);
  const alone = join(ROOT, 'test/bench/broker-alone.cjs');
  const { sweeper, broker } = await rig.interleave({
    sweeper: () => rig.sweep(siteWithCsv(), count, flags),
    broker: () => rig.publishing(count, (url, queue) => [alone, rig.root, url, queue, count, 'records']),
  });

  rmSync(csv);
  writeCsv(csv, count * 10);
  const PEAK_MEMORY_FILE = join(rig.root, 'peak');
  const node = [process.execPath, '--require', join(ROOT, 'test/support/peak-memory.cjs')];
  const run = [CLI, 'run', '--once', '--dir', siteWithCsv(), '--broker', 'stdout', ...flags];
  const { logs } = await launch([...node, ...run], {
    env: { PEAK_MEMORY_FILE },
    stdio: ['ignore', 'ignore', 'pipe'],
  }).done;
  console.log(`  ten times the rows, to stdout: ${logs.at(-1).msg}`);
  return [
    ['time, times the broker alone', sweeper.seconds / broker.seconds, 'at most', 1.5],
    ['peak memory, MB', sweeper.megabytes, 'at most', 200],
    ['records sent of ten times the rows', logs.at(-1).records, 'at least', count * 10],
    ['peak memory for those, MB', Number(readFileSync(PEAK_MEMORY_FILE, 'utf8')) / 1e6, 'at most', 200],
  ];
}
