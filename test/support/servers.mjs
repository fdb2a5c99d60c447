// Real upload servers on loopback, each with its usual client, and uploads that pause at a chosen byte.
// They need root. Each takes `root`, a folder that only root may write, and receives into `root`/unread.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startGate } from './gate.mjs';
import { launch } from './process.mjs';
import { killTree } from './process-tree.mjs';
import { which } from './tools.mjs';
import { freePort, until } from './util.mjs';

export const SERVER_TOOLS = {
  sshd: 'openssh-server',
  sftp: 'openssh-client',
  vsftpd: 'vsftpd',
  curl: 'curl',
  smbd: 'samba',
  smbclient: 'smbclient',
};

/** Every Debian system has this account, and the home folder that vsftpd insists on. */
export const UPLOADER = { name: 'backup', uid: 34, gid: 34 };

/** The size of one write. An upload can pause at any small multiple of it. */
export const BLOCK = 65_536;

function writeLines(path, lines) {
  writeFileSync(path, `${lines.join('\n')}\n`);
  return path;
}

/**
 * The client sends from a file, through a gate. The margin covers the protocol's own bytes and the rest of
 * an SSH packet of 32 KiB, and is too little to complete another write.
 */
async function gatedClient({ dir, port }, content, commandFor) {
  const source = join(mkdtempSync(join(dir, 'client-')), 'source');
  writeFileSync(source, content);
  const gate = await startGate(port);
  const client = launch(commandFor(gate.port, source));
  client.done.finally(gate.close);
  return {
    client,
    sendUpTo: (size) => gate.allow(size + 0.75 * BLOCK),
    sendRest: () => gate.allow(Number.POSITIVE_INFINITY),
  };
}

const openssh = {
  command({ dir, port }) {
    for (const key of ['host', 'client'])
      execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', join(dir, key)]);
    mkdirSync('/run/sshd', { recursive: true, mode: 0o755 });
    const config = writeLines(join(dir, 'sshd.conf'), [
      `ListenAddress 127.0.0.1:${port}`,
      `HostKey ${dir}/host`,
      `AuthorizedKeysFile ${dir}/client.pub`,
      `AllowUsers ${UPLOADER.name}`,
      'AuthenticationMethods publickey',
      'PidFile none',
      'StrictModes no',
      'UsePAM no',
      'Subsystem sftp internal-sftp',
    ]);
    return [which('sshd'), '-D', '-e', '-f', config];
  },
  send: (place, name, content) =>
    gatedClient(place, content, (port, source) => [
      ...['sftp', '-F', 'none', '-P', port, '-i', join(place.dir, 'client'), '-B', BLOCK, '-R', 1],
      ...['-o', 'StrictHostKeyChecking=no', '-o', 'UserKnownHostsFile=/dev/null', '-o', 'IdentityAgent=none'],
      ...['-b', writeLines(`${source}.batch`, [`put ${source} "${place.root}/unread/${name}"`])],
      `${UPLOADER.name}@127.0.0.1`,
    ]),
};

const vsftpd = {
  command({ dir, port, root }) {
    mkdirSync(join(dir, 'empty'));
    const config = writeLines(join(dir, 'vsftpd.conf'), [
      'listen=YES',
      'listen_address=127.0.0.1',
      `listen_port=${port}`,
      `secure_chroot_dir=${dir}/empty`,
      `ftp_username=${UPLOADER.name}`,
      `anon_root=${root}`,
      'anonymous_enable=YES',
      'write_enable=YES',
      'anon_upload_enable=YES',
      'anon_umask=022',
    ]);
    return [which('vsftpd'), config];
  },
  send({ port }, name, content) {
    const url = `ftp://127.0.0.1:${port}/unread/${encodeURIComponent(name)}`;
    const client = launch(['curl', '-q', '-sS', '--noproxy', '*', '-T', '-', url], { stdio: 'pipe' });
    const input = client.child.stdin.on('error', () => {});
    let sent = 0;
    return {
      client,
      sendUpTo(size) {
        input.write(content.subarray(sent, size));
        sent = size;
      },
      sendRest: () => input.end(content.subarray(sent)),
    };
  },
};

const samba = {
  command({ dir, port, root }) {
    const folders = ['private dir', 'lock directory', 'state directory', 'cache directory', 'pid directory'];
    const config = writeLines(join(dir, 'smb.conf'), [
      '[global]',
      'server role = standalone server',
      'interfaces = 127.0.0.1',
      'bind interfaces only = yes',
      `smb ports = ${port}`,
      'disable netbios = yes',
      'load printers = no',
      'map to guest = Bad User',
      `guest account = ${UPLOADER.name}`,
      `smb2 max write = ${BLOCK}`,
      `log file = ${dir}/log`,
      `ncalrpc dir = ${dir}/ncalrpc`,
      ...folders.map((setting) => `${setting} = ${dir}`),
      '[unread]',
      `path = ${root}/unread`,
      'guest ok = yes',
      'read only = no',
    ]);
    return [which('smbd'), '--foreground', '--debug-stdout', '-s', config];
  },
  send: (place, name, content) =>
    gatedClient(place, content, (port, source) => [
      ...['smbclient', '//127.0.0.1/unread', '-s', join(place.dir, 'smb.conf'), '-p', port, '-N', '-t', 600],
      ...['-c', `put ${source} "${name}"`],
    ]),
};

const KINDS = { sftp: openssh, vsftpd, samba };
export const SERVERS = Object.keys(KINDS);

async function isListening(port) {
  const socket = connect(port, '127.0.0.1');
  const connected = await once(socket, 'connect').catch(() => false);
  socket.destroy();
  return connected;
}

function requireAlive(running, what) {
  if (!running.alive) throw new Error(`${what} has ended:\n${running.stdout}${running.stderr}`);
}

/** `kind` is one of SERVERS. */
export async function startServer(kind, root) {
  const dir = mkdtempSync(join(tmpdir(), `sweeper-${kind}-`));
  chmodSync(dir, 0o755);
  const place = { dir, root, port: await freePort() };
  const server = launch(KINDS[kind].command(place));
  const clients = [];

  async function stop() {
    await Promise.all([...clients, server].map(killTree));
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  }

  /** No data is sent until `pauseAt` or `finish` is called. */
  async function upload(name, content) {
    const { client, sendUpTo, sendRest } = await KINDS[kind].send(place, name, content);
    clients.push(client);
    return {
      /** Resolves once the file has this size. `path` is where it lies, if it has been moved. */
      async pauseAt(size, path = join(root, 'unread', name)) {
        sendUpTo(size);
        await until(`${size} bytes in ${path}`, () => {
          requireAlive(client, `The ${kind} client`);
          return statSync(path, { throwIfNoEntry: false })?.size === size;
        });
      },
      /** Resolves once the client has reported success. */
      async finish() {
        sendRest();
        const { code, stdout, stderr } = await client.done;
        if (code !== 0) throw new Error(`The ${kind} upload failed:\n${stdout}${stderr}`);
      },
    };
  }

  try {
    await until(`${kind} to listen`, () => requireAlive(server, kind) ?? isListening(place.port));
  } catch (error) {
    await stop();
    throw error;
  }
  return { upload, stop };
}
