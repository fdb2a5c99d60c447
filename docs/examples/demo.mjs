// `npm start`: drops a few files into .demo/ and sweeps them.
import { spawnSync } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));
const dir = join(root, '.demo');
const broker = process.env.SWEEPER_BROKER || 'stdout';

function sweeper(args, stdout = 'inherit') {
  // Only the broker is taken from the environment, so that the demo can never sweep a real folder.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^SWEEPER_(?!TLS_)/.test(name)),
  );
  const options = {
    cwd: root,
    stdio: ['ignore', stdout, 'inherit'],
    env: { ...env, SWEEPER_DIR: dir, SWEEPER_BROKER: broker },
  };
  const { status } = spawnSync(process.execPath, [join(root, 'bin/sweeper.js'), ...args], options);
  if (status !== 0) process.exit(status ?? 1);
}

const samples = {
  'orders.txt': 'order 1001: 3 lamps\n',
  'stock report.txt': 'lamps: 42\n',
  'photo.jpg': 'not a text file\n',
  'upload.txt.part': 'still being written\n',
};

sweeper(['init'], 'ignore');
for (const [name, content] of Object.entries(samples)) writeFileSync(join(dir, 'unread', name), content);
console.log(`Dropped into .demo/unread: ${Object.keys(samples).join(', ')}\n`);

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
