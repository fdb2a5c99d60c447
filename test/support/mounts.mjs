// Real mounts: FUSE views of a folder, and disks on loop devices. They need root.
// Each has `dir`, where it is mounted, and `stop`, which removes all that was made for it.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  chmodSync,
  closeSync,
  fstatSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  realpathSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import koffi from 'koffi';
import { launch } from './process.mjs';
import { hasStopped, killTree } from './process-tree.mjs';
import { which } from './tools.mjs';
import { until } from './util.mjs';

export const MOUNT_TOOLS = {
  mount: 'mount',
  losetup: 'mount',
  fusermount3: 'fuse3',
  bindfs: 'bindfs',
  sshfs: 'sshfs',
  sshd: 'openssh-server',
  rclone: 'rclone',
  'mount.exfat-fuse': 'exfat-fuse',
  'mkfs.exfat': 'exfatprogs',
  'mkfs.ext4': 'e2fsprogs',
  'mkfs.xfs': 'xfsprogs',
};

const run = (program, ...args) =>
  execFileSync(which(program), args, { encoding: 'utf8', stdio: 'pipe' }).trim();

/** Asks the kernel's table, since the mount itself may not answer. */
const isMounted = (dir) =>
  readFileSync('/proc/self/mountinfo', 'utf8')
    .split('\n')
    .some((line) => line.split(' ')[4] === dir.replaceAll(' ', '\\040'));

function unmount(dir) {
  spawnSync('umount', ['--lazy', '--no-canonicalize', dir]);
  if (isMounted(dir)) throw new Error(`${dir} could not be unmounted`);
}

/** Gives `mount` a scratch folder with a mount point in it, and removes both if it fails. */
async function withMountPoint(mount) {
  const home = realpathSync(mkdtempSync(join(tmpdir(), 'sweeper-mount-')));
  chmodSync(home, 0o755);
  const place = { home, dir: join(home, 'mnt') };
  mkdirSync(place.dir);
  const stop = async () => {
    if (place.daemon) await killTree(place.daemon);
    unmount(place.dir);
    rmSync(home, { recursive: true, force: true });
  };
  try {
    return { dir: place.dir, stop, ...(await mount(place)) };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function serveFuse(place, command, options) {
  const daemon = launch(command, options);
  place.daemon = daemon;
  await until(`${command[0]} to mount`, () => {
    if (!daemon.alive) throw new Error(`${command[0]} has ended:\n${daemon.stderr}`);
    return isMounted(place.dir);
  });
  return {
    /** Every call on the mount hangs until `work` has ended. */
    async whileFrozen(work) {
      daemon.kill('SIGSTOP');
      try {
        await until('the mount to freeze', () => hasStopped(daemon));
        return await work();
      } finally {
        daemon.kill('SIGCONT');
      }
    },
  };
}

const VIEWS = {
  bindfs: (source, { dir }) => ['bindfs', '-f', source, dir],
  sshfs(source, { home, dir }) {
    // OpenSSH's file server with no login before it.
    const server = join(home, 'server');
    writeFileSync(server, '#!/bin/sh\nexec /usr/lib/openssh/sftp-server\n', { mode: 0o755 });
    return ['sshfs', '-f', '-o', `ssh_command=${server}`, `127.0.0.1:${source}`, dir];
  },
  rclone: (source, { home, dir }) => [
    ...['rclone', 'mount', source, dir],
    ...['--config', join(home, 'rclone.conf'), '--cache-dir', join(home, 'cache')],
  ],
};

/** Shows `source` at another path through bindfs, sshfs or rclone, with that program's default options. */
export const mountView = (kind, source) =>
  withMountPoint((place) => serveFuse(place, VIEWS[kind](source, place)));

function makeImage(home, type, megabytes, ...options) {
  const image = join(home, 'image');
  writeFileSync(image, '');
  truncateSync(image, megabytes * 2 ** 20);
  run(`mkfs.${type}`, ...options, image);
  return image;
}

export const mountExfat = () =>
  withMountPoint(async (place) => {
    const device = run('losetup', '--find', '--show', makeImage(place.home, 'exfat', 32));
    // Detaching a device that is open takes effect when its last user has gone.
    const held = openSync(device, 'r');
    try {
      run('losetup', '--detach', device);
      // Only with -d, for debugging, does it stay in the foreground. It would then block on a full pipe.
      return await serveFuse(place, [which('mount.exfat-fuse'), '-d', device, place.dir], {
        stdio: 'ignore',
      });
    } finally {
      closeSync(held);
    }
  });

const FS_IOC_SHUTDOWN = 0x8004587d;
const WITHOUT_FLUSHING_THE_LOG = 2;

/** The file behind the loop device that an open file lies on, if it lies on one. */
function imageUnder(fd) {
  const { dev } = fstatSync(fd, { bigint: true });
  const [major, minor] = [(dev >> 8n) & 0xfffn, (dev & 0xffn) | ((dev >> 12n) & 0xffffff00n)];
  try {
    return readFileSync(`/sys/dev/block/${major}:${minor}/loop/backing_file`, 'utf8').trim();
  } catch {
    return undefined;
  }
}

/** The call would stop any disk, so it goes to the very descriptor that was found to lie on our image. */
function shutDown(dir, image) {
  const fd = openSync(dir, 'r');
  try {
    if (imageUnder(fd) !== image) throw new Error(`Not cutting the power: ${dir} is not a mount of ${image}`);
    const ioctl = koffi.load(null).func('int ioctl(int, unsigned long, uint32_t *)');
    if (ioctl(fd, FS_IOC_SHUTDOWN, [WITHOUT_FLUSHING_THE_LOG]) !== 0)
      throw new Error(`Shutting down ${dir} failed with error ${koffi.errno()}`);
  } finally {
    closeSync(fd);
  }
}

const DISKS = {
  ext4: { megabytes: 64, format: ['-q', '-b', '4096'], options: 'loop' },
  xfs: { megabytes: 320, format: ['-q'], options: 'loop,nouuid' },
};

/** An empty ext4 or xfs disk. */
export const mountDisk = (type) =>
  withMountPoint(({ home, dir }) => {
    const { megabytes, format, options } = DISKS[type];
    let image = makeImage(home, type, megabytes, ...format);
    const mount = () => run('mount', '-t', type, '-o', options, image, dir);
    mount();
    return {
      sync: () => run('sync', '--file-system', dir),
      /** Nothing more reaches the disk, and what was only in memory is lost. */
      cutPower: () => shutDown(dir, image),
      /** Mounts a copy, since a namespace that has inherited the dead mount would keep it in use. */
      restart() {
        const dead = image;
        image = `${dead}+`;
        run('cp', '--sparse=always', dead, image);
        unmount(dir);
        rmSync(dead);
        mount();
      },
    };
  });
