// The three Linux calls that Node does not offer, reached through koffi. It is loaded on first use,
// and where it cannot be, each call answers ENOSYS and its caller does without.
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';

type Call = (...args: (number | string | Buffer)[]) => number;
type Libc = Record<'fcntl' | 'syncfs' | 'renameat2', Call | undefined> & { errno(): number };

const AT_FDCWD = -100;
const RENAME_NOREPLACE = 1;
const F_SETLEASE = 1024;
const F_RDLCK = 0;
const SIG_IGN = 1;

function load(): Libc | null {
  if (process.platform !== 'linux') return null;
  try {
    const koffi: typeof import('koffi') = require('koffi');
    const library = koffi.load(null);
    const find = (prototype: string): Call | undefined => {
      try {
        return library.func(prototype);
      } catch {
        // musl had no renameat2 before 1.2.6.
        return undefined;
      }
    };
    // A writer that opens a file while we hold its lease raises SIGIO here, which kills by default.
    library.func('intptr_t signal(int, intptr_t)')(constants.signals.SIGIO, SIG_IGN);
    return {
      fcntl: find('int fcntl(int, int, intptr_t)'),
      syncfs: find('int syncfs(int)'),
      renameat2: find('int renameat2(int, const char *, int, const char *, unsigned int)'),
      errno: koffi.errno,
    };
  } catch {
    return null;
  }
}

let libc: Libc | null | undefined;

/** Returns 0, or the errno. */
function call(name: 'fcntl' | 'syncfs' | 'renameat2', ...args: Parameters<Call>): number {
  if (libc === undefined) libc = load();
  const func = libc?.[name];
  if (!libc || !func) return constants.errno.ENOSYS;
  return func(...args) === 0 ? 0 : libc.errno();
}

/**
 * Takes a read lease, which holds up any new writer until `fd` is closed: so close it next.
 * The kernel refuses it as `busy` exactly while some
 * process has the file open or mapped for writing. `denied`: the file is another user's and we lack
 * CAP_LEASE, or there are no leases here.
 */
export function tryReadLease(fd: number): 'granted' | 'busy' | 'denied' {
  const errno = call('fcntl', fd, F_SETLEASE, F_RDLCK);
  if (!errno) return 'granted';
  return errno === constants.errno.EAGAIN ? 'busy' : 'denied';
}

/** Writes all that is dirty on the descriptor's file system. False if that did not work. */
export const syncFileSystem = (fd: number): boolean => call('syncfs', fd) === 0;

const toCString = (path: string | Buffer) =>
  typeof path === 'string' ? path : Buffer.concat([path, Buffer.of(0)]);

/** How a kernel, file system or sandbox says that it has no RENAME_NOREPLACE. */
const UNSUPPORTED = [
  constants.errno.ENOSYS,
  constants.errno.EINVAL,
  constants.errno.ENOTSUP,
  constants.errno.EPERM,
];

/** Renames, but fails with EEXIST rather than overwrite. Throws as `fs` does. False if it is not supported. */
export function renameExclusive(from: string | Buffer, to: string | Buffer): boolean {
  const errno = call('renameat2', AT_FDCWD, toCString(from), AT_FDCWD, toCString(to), RENAME_NOREPLACE);
  if (errno === 0) return true;
  if (UNSUPPORTED.includes(errno)) return false;
  const code = Object.entries(constants.errno).find(([, number]) => number === errno)?.[0] ?? `E${errno}`;
  const message = `${code}: ${getSystemErrorMap().get(-errno)?.[1] ?? 'failed'}, rename`;
  throw Object.assign(new Error(message), { code, syscall: 'rename', path: String(from) });
}
