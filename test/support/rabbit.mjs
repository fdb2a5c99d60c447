// A throwaway RabbitMQ on free loopback ports: the installed server, or else a container.
import { execFile, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { connect } from 'amqplib';
import { rabbitProgram, which } from './tools.mjs';
import { freePort, until } from './util.mjs';

const run = promisify(execFile);
const IMAGE = 'rabbitmq:3.13';
const started = new Set();
process.on('exit', () => {
  for (const broker of started) broker.destroy();
});

/** Spinning schedulers would take the cores from the process under test. */
const ERLANG_FLAGS = '+sbwt none +sbwtdcpu none +sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}';

class LocalNode {
  async prepare({ dir, port }, peer) {
    this.dir = dir;
    this.name = `sweeper${port}@localhost`;
    // A port mapper of its own keeps it apart from any other Erlang node on the machine.
    const mapperPort = peer?.env.ERL_EPMD_PORT ?? String(await freePort());
    if (!peer && which('epmd'))
      this.mapper = spawn('epmd', ['-address', '127.0.0.1', '-port', mapperPort], { stdio: 'ignore' });
    writeFileSync(join(dir, '.erlang.cookie'), 'throwaway', { mode: 0o400 });
    this.env = {
      PATH: process.env.PATH,
      LANG: 'C.UTF-8',
      HOME: dir,
      ERL_EPMD_PORT: mapperPort,
      ERL_EPMD_ADDRESS: '127.0.0.1',
      RABBITMQ_NODENAME: this.name,
      RABBITMQ_DIST_PORT: String(await freePort()),
      RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: ERLANG_FLAGS,
      RABBITMQ_CONF_ENV_FILE: join(dir, 'none'),
      RABBITMQ_CONFIG_FILE: join(dir, 'rabbitmq.conf'),
      RABBITMQ_ENABLED_PLUGINS_FILE: join(dir, 'plugins'),
      RABBITMQ_MNESIA_BASE: join(dir, 'data'),
      RABBITMQ_LOG_BASE: join(dir, 'log'),
    };
  }

  start() {
    const output = openSync(join(this.dir, 'output'), 'a');
    this.server = spawn(rabbitProgram('rabbitmq-server'), [], {
      env: this.env,
      cwd: this.dir,
      detached: true,
      stdio: ['ignore', output, output],
    });
    this.exited = once(this.server, 'exit');
  }

  /** The start script and the Erlang VM share a process group. */
  kill() {
    if (this.server.exitCode === null && !this.server.signalCode) process.kill(-this.server.pid, 'SIGKILL');
    return this.exited;
  }

  ctl(args) {
    return run(rabbitProgram('rabbitmqctl'), args, { env: this.env, cwd: this.dir });
  }

  remove() {
    this.kill();
    this.mapper?.kill('SIGKILL');
  }
}

class ContainerNode {
  async prepare({ dir, port, tlsPort }) {
    this.name = `sweeper-test-${port}`;
    const ports = [port, tlsPort].flatMap((each) => ['-p', `127.0.0.1:${each}:${each}`]);
    const files = [
      `RABBITMQ_CONFIG_FILE=${dir}/rabbitmq.conf`,
      `RABBITMQ_ENABLED_PLUGINS_FILE=${dir}/plugins`,
    ];
    await run('docker', [
      'create',
      '--name',
      this.name,
      ...ports,
      '-v',
      `${dir}:${dir}:ro`,
      ...files.flatMap((each) => ['-e', each]),
      IMAGE,
    ]);
  }

  start() {
    return run('docker', ['start', this.name]);
  }

  kill() {
    return run('docker', ['kill', this.name]);
  }

  ctl(args) {
    return run('docker', ['exec', this.name, 'rabbitmqctl', ...args]);
  }

  remove() {
    spawnSync('docker', ['rm', '--force', '--volumes', this.name]);
  }
}

/**
 * `configure({ dir, host, tlsPort })` returns more lines of rabbitmq.conf.
 * `peer` is a broker that this one is to be able to cluster with.
 */
export async function startBroker({ configure = () => [], plugins = [], peer } = {}) {
  const local = rabbitProgram('rabbitmq-server') !== undefined;
  if (peer && !local)
    throw new Error('A cluster needs an installed server: sudo apt-get install -y rabbitmq-server');
  const dir = mkdtempSync(join(tmpdir(), 'sweeper-rabbit-'));
  chmodSync(dir, 0o755);
  const place = {
    dir,
    host: local ? '127.0.0.1' : '0.0.0.0',
    port: await freePort(),
    tlsPort: await freePort(),
  };
  const config = [
    `listeners.tcp.1 = ${place.host}:${place.port}`,
    'loopback_users = none',
    ...configure(place),
  ];
  writeFileSync(join(dir, 'rabbitmq.conf'), `${config.join('\n')}\n`);
  writeFileSync(join(dir, 'plugins'), `[${plugins.join(',')}].\n`);
  const node = local ? new LocalNode() : new ContainerNode();
  await node.prepare(place, peer?.node);

  const broker = {
    ...place,
    node,
    url: `amqp://127.0.0.1:${place.port}`,
    ctl: async (...args) => (await node.ctl(args)).stdout,
    kill: () => node.kill(),
    async start() {
      await node.start();
      const answers = () =>
        connect(broker.url)
          .then((connection) => connection.close().then(() => true))
          .catch(() => false);
      await until('RabbitMQ to start', answers, 120_000, 200).catch((error) => {
        throw local ? new Error(`${error.message}:\n${readFileSync(join(dir, 'output'), 'utf8')}`) : error;
      });
    },
    destroy() {
      started.delete(broker);
      node.remove();
      // A broker that is being killed may still create a file, which `maxRetries` alone would never remove.
      for (let tries = 20; existsSync(dir); tries--) {
        try {
          rmSync(dir, { recursive: true, force: true, maxRetries: 2 });
        } catch (error) {
          if (!tries) throw error;
        }
      }
    },
  };
  started.add(broker);
  await broker.start();
  return broker;
}

export async function withChannel(url, work) {
  const connection = await connect(url, { noDelay: true });
  try {
    return await work((await connection.createConfirmChannel()).on('error', () => {}));
  } finally {
    await connection.close();
  }
}

/** Takes every message that is in the queue now, and returns what `pick` makes of each. */
export function drain(url, queue, pick = (message) => message) {
  return withChannel(url, async (channel) => {
    const { messageCount } = await channel.checkQueue(queue);
    const taken = [];
    await channel.prefetch(2000);
    await new Promise((resolve) => {
      if (!messageCount) return resolve();
      const take = (message) => {
        if (taken.length === messageCount) return;
        taken.push(pick(message));
        if (taken.length % 500 === 0 || taken.length === messageCount) channel.ack(message, true);
        if (taken.length === messageCount) resolve();
      };
      channel.consume(queue, take);
    });
    await channel.close();
    return taken;
  });
}

export const QUORUM = { durable: true, arguments: { 'x-queue-type': 'quorum' } };
