// Ledgers of released formats open whole.
import { mkdirSync, readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Site } from '../support/site.mjs';
import { Database } from '../support/sqlite.mjs';
import { ROOT } from '../support/tools.mjs';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');

/** The folders and the ledger as the killed run of the fixture left them. */
function releasedSite(format) {
  const site = new Site({ DONE_MARKER: '{name}.ok' });
  const files = {
    read: ['done.txt', 'pending.txt', 'pending-caf%E9.txt', 'claimed-caf%E9.txt'],
    unknown: ['odd.jpg'],
    unread: ['unmoved.txt', 'unmoved.txt.ok'],
  };
  for (const [folder, names] of Object.entries(files)) {
    mkdirSync(site.path(folder), { recursive: true });
    for (const name of names) {
      writeFileSync(site.path(folder, name), `content of ${name}`);
      utimesSync(site.path(folder, name), 1_700_000_000.1234565, 1_700_000_000.1234565);
    }
  }
  mkdirSync(site.path('.sweeper'));
  const db = new Database(site.path('.sweeper', 'state.db'));
  for (const name of readdirSync(join(ROOT, 'migrations')).slice(0, 2)) db.exec(read(`migrations/${name}`));
  db.exec(read('test/fixtures/ledger-format-2.sql'));
  if (format === 1) db.exec('DROP TABLE consumed');
  db.exec(`PRAGMA application_id = ${0x53575052}; PRAGMA user_version = ${format}`);
  const [open, finished] = ['outbox', 'files'].map((table) => db.prepare(`SELECT * FROM ${table}`).all());
  db.close();
  return { site, open, finished };
}

test.each([1, 2])(
  'a ledger of format %i keeps its rows, and its open files are sent under their ids',
  async (format) => {
    const { site, open, finished } = releasedSite(format);
    expect(open.map(({ state }) => state).sort()).toEqual(['claimed', 'claimed', 'pending', 'pending']);
    expect(await site.ask('status')).toMatchObject({ pending: 4, lastRun: { outcome: 'crashed' } });

    expect(await site.sweep()).toMatchObject({ runId: 3, published: 4, recovered: 3, pending: 0 });
    const messages = await site.messages();
    for (const row of open.filter(({ target }) => target !== 'unmoved.txt')) {
      const { id, run_id: runId, target: fileName, original_name: originalName } = row;
      expect(messages).toContainEqual(expect.objectContaining({ id, runId, fileName, originalName }));
    }
    site.expectDelivered(site.ls('read'), [...messages, ...(await site.ask('trace', 'done.txt'))]);
    expect(site.sql('SELECT * FROM files').slice(0, finished.length)).toMatchObject(finished);
    expect((await site.ask('history')).map(({ outcome }) => outcome)).toEqual([
      'success',
      'crashed',
      'partial',
    ]);
    expect(site.sql('SELECT count(*) AS n FROM consumed')).toEqual([{ n: format - 1 }]);
  },
);

test('the migration keeps raw names, markers and every digit of a time', async () => {
  const { site, open } = releasedSite(2);
  await site.ask('status');
  const stored = site.sql('SELECT claims FROM batches').flatMap(({ claims }) => JSON.parse(claims));
  const hex = (bytes) => bytes?.toString('hex').toUpperCase() ?? null;
  expect(stored.map((claim) => [claim[0], claim[5], claim[9], claim[10], claim[14].marker])).toEqual(
    open.map((row) => [
      row.id,
      hex(row.source),
      row.mtime,
      row.ctime,
      { name: hex(row.marker), ctimeMs: row.marker_ctime },
    ]),
  );
});
