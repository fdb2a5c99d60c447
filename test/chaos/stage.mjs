// What a campaign and the cluster trial share: sites, the consumer, and the final reckoning.
import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch } from '../support/process.mjs';
import { withChannel } from '../support/rabbit.mjs';
import { ROOT } from '../support/tools.mjs';
import { jsonLines, sleep, until } from '../support/util.mjs';

export const QUEUE = 'chaos';

export function makeSite(name, dir, { read = join(dir, 'read'), mount } = {}) {
  const folders = {
    unread: join(dir, 'unread'),
    read,
    unknown: join(dir, 'unknown'),
    failed: join(dir, 'failed'),
  };
  for (const path of Object.values(folders)) mkdirSync(path, { recursive: true });
  return { name, dir, folders, mount };
}

export function startRun(cli, site, url, ...flags) {
  const settings = [
    '--dir',
    site.dir,
    '--read',
    site.folders.read,
    '--broker',
    url,
    '--queue',
    QUEUE,
    '--settle',
    '100ms',
  ];
  return launch([process.execPath, cli, 'run', '--once', '--json', ...settings, ...flags]);
}

/** Returns a function that waits for the queue to empty and gives the consumer's account. */
export function startConsumer(root, url) {
  const file = join(root, 'account');
  writeFileSync(file, '');
  const consumer = launch([process.execPath, join(ROOT, 'test/chaos/consumer.mjs'), url, QUEUE, file]);
  const isQuiet = async () => {
    const { size } = statSync(file);
    await sleep(1000);
    const { messageCount, consumerCount } = await withChannel(url, (channel) => channel.checkQueue(QUEUE));
    return messageCount === 0 && consumerCount > 0 && statSync(file).size === size;
  };
  return async () => {
    await until('the consumer to catch up', isQuiet, 600_000);
    await consumer.stop();
    return jsonLines(readFileSync(file, 'utf8'));
  };
}
