// What CAP_LEASE lets sweeper see of another user's writers, and what `check` says without it.
import { chownSync, linkSync, renameSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inOwnPidNamespace } from '../support/process-tree.mjs';
import { UPLOADER } from '../support/servers.mjs';
import { background } from '../support/site.mjs';
import { until } from '../support/util.mjs';
import { expectAnnounced, findings, UnprivilegedSite } from './fixtures.mjs';

const AS_UPLOADER = ['setpriv', `--reuid=${UPLOADER.uid}`, `--regid=${UPLOADER.gid}`, '--clear-groups'];

// Each turns "half...." into "halfrest" once its input ends.
const OPEN = ['sh', '-c', 'exec 3<>"$0"; printf half >&3; echo ready; read line; printf rest >&3'];
// Python's own mmap would keep a descriptor.
const MAPPED = [
  '/usr/bin/python3',
  '-c',
  `import ctypes, mmap, os, sys
libc = ctypes.CDLL(None)
libc.mmap.restype = ctypes.c_void_p
fd = os.open(sys.argv[1], os.O_RDWR)
at = libc.mmap(None, ctypes.c_size_t(8), mmap.PROT_WRITE, mmap.MAP_SHARED, fd, ctypes.c_long(0))
os.close(fd)
print('ready', flush=True)
sys.stdin.read()
ctypes.memmove(at + 4, b'rest', 4)`,
];

test.each([
  { how: 'opened it before a rename', name: '.a', reveal: renameSync },
  { how: 'opened another hard link to it', name: '.a', reveal: linkSync },
  {
    how: 'opened a hard link that is gone',
    name: '.a',
    reveal: (from, to) => {
      linkSync(from, to);
      rmSync(from);
    },
  },
  { how: 'has it only mapped', program: MAPPED },
  { how: 'is in another PID namespace', through: inOwnPidNamespace },
])(
  'a file waits for a writer that $how',
  async ({ name = 'a.txt', reveal, program = OPEN, through = [] }) => {
    const site = new UnprivilegedSite();
    site.capabilities = ['lease'];
    const path = site.dropAsUploader(name, 'half....');
    const writer = background([...through, ...AS_UPLOADER, ...program, path], { stdio: 'pipe', cwd: '/' });
    await until('the writer', () => writer.stdout.includes('\n') || !writer.alive);
    expect(writer.stdout, writer.stderr).toBe('ready\n');
    reveal?.(path, site.path('unread', 'a.txt'));

    expect(await site.sweepSettled()).toMatchObject({ record: { waiting: 1, published: 0 }, messages: [] });
    expect(await site.ask('trace', 'a.txt')).toMatchObject([
      { state: 'waiting', reason: expect.stringContaining('open for writing') },
    ]);

    writer.child.stdin.end();
    expect((await writer.done).code).toBe(0);
    expectAnnounced((await site.sweepSettled()).messages, 'halfrest');
    expect((await site.sweepSettled()).messages).toEqual([]);
  },
);

test('check and trace tell of a user whose writers they cannot see, unless they have CAP_LEASE', async () => {
  const site = new UnprivilegedSite();
  const warnings = async () => (await findings(site, 'warn')).filter((text) => text.includes('CAP_LEASE'));
  chownSync(site.drop('own.txt'), site.account.uid, site.account.gid);
  expect(await warnings()).toEqual([]);

  site.dropAsUploader('a.txt');
  expect(await warnings()).toEqual([expect.stringMatching(`${UPLOADER.name}|\\b${UPLOADER.uid}\\b`)]);
  expect((await site.sweeper('check')).code).toBe(0);
  const hint = async () => (await site.ask('trace', 'a.txt'))[0].hint;
  expect(await hint()).toContain('cannot see its writers');

  site.capabilities = ['lease'];
  expect(await warnings()).toEqual([]);
  expect(await hint()).toBeFalsy();
});
