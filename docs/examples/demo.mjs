// `npm start`: drops a few files into .demo/ and sweeps them.
// `npm start -- --serve`: leaves a daemon on them, and opens its page.
import { spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, renameSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));
const dir = join(root, '.demo');
const broker = process.env.SWEEPER_BROKER || 'stdout';

const cli = join(root, 'bin/sweeper.js');

// Only the broker is taken from the environment, so that the demo can never sweep a real folder.
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^SWEEPER_(?!TLS_)/.test(name))),
  SWEEPER_DIR: dir,
  SWEEPER_BROKER: broker,
};

function sweeper(args, stdout = 'inherit') {
  const { status } = spawnSync(process.execPath, [cli, ...args], {
    cwd: root,
    stdio: ['ignore', stdout, 'inherit'],
    env,
  });
  if (status !== 0) process.exit(status ?? 1);
}

const samples = {
  'orders.txt': 'order 1001: 3 lamps\n',
  'stock report.txt': 'lamps: 42\n',
  'photo.jpg': 'not a text file\n',
  'upload.txt.part': 'still being written\n',
};

function sweepOnce() {
  console.log(
    broker === 'stdout'
      ? 'Messages (set SWEEPER_BROKER to send them to RabbitMQ):'
      : 'Messages, sent to RabbitMQ:',
  );
  sweeper(['run', '--once', '--settle', '0', '--log-format', 'pretty']);
  if (broker !== 'stdout') sweeper(['trace', '*.txt', '--limit', '2']);

  console.log('\nWhere the files are now:');
  for (const folder of ['read', 'unknown', 'unread'])
    console.log(`  .demo/${folder.padEnd(9)}${readdirSync(join(dir, folder)).join(', ')}`);
  console.log('\nNext: node bin/sweeper.js status --dir .demo');
}

async function freeAddress() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return `127.0.0.1:${port}`;
}

function openBrowser(url) {
  const hasDesktop = process.env.DISPLAY || process.env.WAYLAND_DISPLAY;
  const usual = process.platform === 'darwin' ? 'open' : hasDesktop && 'xdg-open';
  const opener = process.env.BROWSER || usual;
  // Where none can be opened, the printed address has to do.
  if (opener)
    spawn(opener, [url], { stdio: 'ignore', detached: true })
      .on('error', () => {})
      .unref();
}

async function serve() {
  const [listen, token] = [await freeAddress(), randomBytes(24).toString('hex')];
  const hasBroker = broker !== 'stdout';
  const settings = {
    SWEEPER_TOKEN: token,
    SWEEPER_LOG_FORMAT: 'pretty',
    SWEEPER_LOG_LEVEL: 'warn',
    // Queues of its own, since the demo's worker must take nobody else's messages.
    ...(hasBroker && { SWEEPER_QUEUE: 'sweeper.demo', SWEEPER_RESULTS: 'sweeper.demo.results' }),
  };
  const children = [
    ['run', '--watch', '--listen', listen, '--include', '*', '--settle', '0'],
    ...(hasBroker ? [['consume', '--', 'wc', '{}']] : []),
  ].map((args) =>
    spawn(process.execPath, [cli, ...args], {
      cwd: root,
      stdio: ['ignore', 'ignore', 'inherit'],
      env: { ...env, ...settings },
    }),
  );

  let isStopping = false;
  const stop = (code) => {
    if (isStopping) return;
    isStopping = true;
    process.exitCode = code ?? 1;
    for (const child of children) child.kill();
  };
  for (const child of children) child.on('exit', stop);
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stop(0));

  while (!isStopping && !(await fetch(`http://${listen}/healthz`).catch(() => false))) await sleep(100);
  if (isStopping) return;
  const url = `http://${listen}/#token=${token}`;
  console.log(`The page is at ${url}\n`);
  console.log(
    hasBroker
      ? 'Drop a file on it: a worker answers with what `wc` says of the file.'
      : 'Drop a file on it. To see a worker answer too, set SWEEPER_BROKER to a RabbitMQ.',
  );
  console.log('A sample order arrives every few seconds, for ten minutes. Ctrl-C stops the demo.');
  openBrowser(url);

  for (let order = 1002; order <= 1121 && !isStopping; order++) {
    const path = join(dir, 'unread', `order-${order}.txt`);
    writeFileSync(`${path}.part`, `order ${order}: ${1 + (order % 7)} lamps\n`);
    renameSync(`${path}.part`, path);
    await sleep(5000, undefined, { ref: false });
  }
}

const args = process.argv.slice(2);
if (args.some((arg) => arg !== '--serve')) {
  console.error('Usage: npm start [-- --serve]');
  process.exit(2);
}

sweeper(['init'], 'ignore');
for (const [name, content] of Object.entries(samples)) writeFileSync(join(dir, 'unread', name), content);
console.log(`Dropped into .demo/unread: ${Object.keys(samples).join(', ')}\n`);

if (args.length) void serve();
else sweepOnce();
