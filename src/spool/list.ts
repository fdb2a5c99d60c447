// Lists a folder with fast-glob, through an adapter that fixes what it would otherwise get wrong:
// it mangles names that are not UTF-8, misses names with line breaks, reads glob characters in the
// folder's own path, and fails whole on one unreadable subfolder.
import { type Dir, type Dirent, opendirSync } from 'node:fs';
import type { FileSystemAdapter } from 'fast-glob';
import { yieldToEventLoop } from '../core/async';
import { causeOf, diskFault } from '../core/errors';
import { decodeName, fromGlobSafe, pathOf, toGlobSafe } from '../core/names';
import { isFolder } from './folders';
import { isGone } from './task';

/** Names that producers use for a file that is not finished. */
const TEMPORARY = ['.*', '~$*', '*.@(tmp|part|partial|filepart|crdownload|swp)'];

/** The top folder is handed to fast-glob in pages, which bounds memory and lets signals through. */
const PAGE = 4096;

export interface Listing {
  /** Raw names of all that is not a folder. */
  names: string[];
  /** Raw names of the subfolders that were read. */
  subfolders: string[];
  unreadable: { name: string; cause: string }[];
}

export interface ListOptions {
  recursive: boolean;
  ignore: string[];
}

const open = (path: string | Buffer): Dir =>
  opendirSync(path, { encoding: 'buffer' as BufferEncoding, bufferSize: 256 });

function readEntries(dir: Dir, most: number): Dirent[] {
  const entries: Dirent[] = [];
  while (entries.length < most) {
    const entry = dir.readSync();
    if (!entry) break;
    entry.name = toGlobSafe(decodeName(entry.name as unknown as Buffer));
    entries.push(entry);
  }
  return entries;
}

function readSubfolder(root: string, name: string, listing: Listing): Dirent[] {
  let dir: Dir | undefined;
  try {
    dir = open(pathOf(root, name));
    listing.subfolders.push(name);
    return readEntries(dir, Number.POSITIVE_INFINITY);
  } catch (error) {
    if (!isGone(error)) listing.unreadable.push({ name, cause: causeOf(error) });
    return [];
  } finally {
    dir?.closeSync();
  }
}

function ignorePatterns({ recursive, ignore }: ListOptions): string[] {
  const globs = [...TEMPORARY, ...ignore].map((glob) => glob.replace(/\/$/, '/**'));
  if (!recursive) return globs;
  return globs
    .map((glob) => (glob.includes('/') ? glob : `**/${glob}`))
    .flatMap((glob) => [glob, `${glob}/**`]);
}

export async function list(root: string, options: ListOptions, signal?: AbortSignal): Promise<Listing> {
  const listing: Listing = { names: [], subfolders: [], unreadable: [] };
  let top: Dir | undefined;
  try {
    top = open(root);
    for (let page = readEntries(top, PAGE); page.length && !signal?.aborted; page = readEntries(top, PAGE)) {
      const { default: glob } = await import('fast-glob');
      const readdirSync = (path: string) =>
        path === '/' ? page : readSubfolder(root, fromGlobSafe(path.slice(1)), listing);
      const entries = glob.sync(options.recursive ? '**' : '*', {
        cwd: '/',
        fs: { readdirSync: readdirSync as unknown as FileSystemAdapter['readdirSync'] },
        ignore: ignorePatterns(options),
        caseSensitiveMatch: false,
        dot: true,
        followSymbolicLinks: false,
        objectMode: true,
        onlyFiles: false,
        unique: false,
      });
      for (const { path, dirent } of entries)
        if (!dirent.isDirectory()) listing.names.push(fromGlobSafe(path));
      await yieldToEventLoop();
    }
    return listing;
  } catch (error) {
    throw diskFault(`list ${root}`, error);
  } finally {
    top?.closeSync();
  }
}

export async function listFailed(failed: string): Promise<string[]> {
  return isFolder(failed) ? (await list(failed, { recursive: true, ignore: [] })).names : [];
}
