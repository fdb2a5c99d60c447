// Judges from the folders and the consumer's account alone. It never opens a ledger.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesUnder, sha256 } from '../support/util.mjs';

export function groupBy(items, key) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(item[key])) groups.set(item[key], []);
    groups.get(item[key]).push(item);
  }
  return groups;
}

export const distinct = (items, key) => new Set(items.map((item) => item[key])).size;

/** One of each group of items that agree in `same`, and differ in `other`. */
export const disagreeing = (items, same, other) =>
  [...groupBy(items, same).values()].filter((group) => distinct(group, other) > 1).map(([item]) => item);

export const pathsOf = (items) => items.map(({ path }) => path);

export const filesOf = (sites) =>
  sites.flatMap(({ folders }) =>
    Object.entries(folders).flatMap(([folder, root]) =>
      filesUnder(root).map((name) => {
        const path = join(root, name);
        return { folder, name, path, hash: sha256(readFileSync(path)) };
      }),
    ),
  );

export const messagesOf = (sites, account) =>
  account.filter(({ path }) => sites.some(({ folders }) => path?.startsWith(`${folders.read}/`)));

/** What the broker delivered again after its own restart was not sent twice. */
export const countDuplicates = (messages) =>
  [...groupBy(messages, 'id').values()].reduce(
    (sum, [, ...repeats]) => sum + repeats.filter((each) => !each.redelivered).length,
    0,
  );

export const summarize = (files, messages) =>
  `${files.length} files, ${distinct(messages, 'id')} announced, ${countDuplicates(messages)} duplicate messages`;

/** `drops` has, by hash, the folder that each file must end in, and whether its producer may have overwritten it. */
export function audit(sites, drops, account) {
  const messages = messagesOf(sites, account);
  const eaten = messages
    .filter((entry) => entry.eaten)
    .map(({ path, found }) => ({ folder: 'read', path, hash: found }));
  const files = [...filesOf(sites), ...eaten];
  const [copies, byHash] = [groupBy(files, 'hash'), groupBy(messages, 'promised')];
  const isAnnounced = ({ hash, path }) => byHash.get(hash)?.some((message) => message.path === path);

  const violations = {
    'lost or overwritten': [...drops]
      .filter(([hash, { overwritable }]) => !overwritable && !copies.has(hash))
      .map(([hash]) => hash),
    'filed twice': [...copies.values()].filter((group) => group.length > 1).map(([file]) => file.path),
    'torn or stray': pathsOf(files.filter(({ hash }) => !drops.has(hash))),
    'in the wrong folder': pathsOf(
      files.filter(({ hash, folder }) => drops.has(hash) && drops.get(hash).folder !== folder),
    ),
    'without a message': pathsOf(files.filter((file) => file.folder === 'read' && !isAnnounced(file))),
    'with two ids': pathsOf(disagreeing(messages, 'promised', 'id')),
    'one id for two files': pathsOf(disagreeing(messages, 'id', 'promised')),
    'message with a wrong hash or no file': pathsOf(
      messages.filter(({ promised, found }) => promised !== found),
    ),
  };
  return { summary: summarize(files, messages), violations };
}
