// Judges a campaign from the folders and the consumer's account alone. It never opens a ledger.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesUnder, sha256 } from '../support/util.mjs';

function groupBy(items, key) {
  const groups = new Map();
  for (const item of items) groups.set(item[key], [...(groups.get(item[key]) ?? []), item]);
  return groups;
}

const distinct = (items, key) => new Set(items.map((item) => item[key])).size;

export function audit(sites, drops, account) {
  const files = sites.flatMap(({ folders }) =>
    Object.entries(folders).flatMap(([folder, root]) =>
      filesUnder(root).map((name) => ({
        folder,
        path: join(root, name),
        hash: sha256(readFileSync(join(root, name))),
      })),
    ),
  );
  const eaten = account
    .filter((entry) => entry.eaten)
    .map(({ path, found }) => ({ folder: 'read', path, hash: found }));
  const all = [...files, ...eaten];
  const [copies, messages, ids] = [
    groupBy(all, 'hash'),
    groupBy(account, 'promised'),
    groupBy(account, 'id'),
  ];
  const isAnnounced = ({ hash, path }) => messages.get(hash)?.some((message) => message.path === path);

  const violations = {
    'lost or overwritten': [...drops]
      .filter(([hash, { overwritable }]) => !overwritable && !copies.has(hash))
      .map(([hash]) => hash),
    'filed twice': [...copies.values()].filter((group) => group.length > 1).map(([file]) => file.path),
    'torn or stray': all.filter(({ hash }) => !drops.has(hash)).map((file) => file.path),
    'in the wrong folder': all
      .filter(({ hash, folder }) => drops.has(hash) && drops.get(hash).folder !== folder)
      .map((file) => file.path),
    'without a message': all
      .filter((file) => file.folder === 'read' && !isAnnounced(file))
      .map((file) => file.path),
    'with two ids': [...messages.values()]
      .filter((group) => distinct(group, 'id') > 1)
      .map(([message]) => message.path),
    'one id for two files': [...ids.values()]
      .filter((group) => distinct(group, 'promised') > 1)
      .map(([message]) => message.id),
    'message with a wrong hash or no file': account
      .filter(({ promised, found }) => promised !== found)
      .map((message) => message.path),
  };
  // What the broker delivered again after its own restart was not sent twice.
  const duplicates = [...ids.values()].reduce(
    (sum, [, ...repeats]) => sum + repeats.filter((each) => !each.redelivered).length,
    0,
  );
  return {
    files: all.length,
    announced: ids.size,
    duplicates,
    violations: Object.entries(violations).filter(([, found]) => found.length),
  };
}
