// The files that are looked at again after they were filed, because they may have a writer that
// sweeper cannot see.
import type { Claim } from '../core/claim';
import type { Place, Version } from '../core/files';
import { decodeName, encodeName } from '../core/names';
import type { Sql } from './sqlite';

/** `size` and `mtimeMs` are as last seen. */
export interface Recheck extends Version {
  /** The row of `files`. */
  seq: number;
  /** What to look at: the file itself, or the held source of its copy. */
  folder: Place;
  name: string;
  isHeld: boolean;
  /** Since it was filed. */
  isChanged: boolean;
  /** Or when it was filed. */
  changedAt: number;
  dueAt: number;
}

type Row = Omit<Recheck, 'isHeld' | 'isChanged'> & { heldName: Buffer | null; isChanged: number };

const SELECT = `SELECT seq, coalesce(held_folder, folder) AS folder, target AS name, held_name AS heldName,
  rechecks.size, rechecks.mtime AS mtimeMs, is_changed AS isChanged, changed_at AS changedAt, due_at AS dueAt
  FROM rechecks CROSS JOIN files USING (seq)`;

const toRecheck = ({ heldName, ...row }: Row): Recheck => ({
  ...row,
  name: heldName ? decodeName(heldName) : row.name,
  isHeld: heldName !== null,
  isChanged: row.isChanged === 1,
});

export class Rechecks {
  constructor(private readonly sql: Sql) {}

  add(seq: number, { held, stat }: Claim, now: number, dueAt: number): void {
    const { size, mtimeMs } = held ?? stat;
    const place = held ? [held.folder, encodeName(held.name)] : [null, null];
    this.sql.run(
      'INSERT INTO rechecks VALUES (?, ?, ?, ?, ?, 0, ?, ?)',
      seq,
      ...place,
      size,
      mtimeMs,
      now,
      dueAt,
    );
  }

  isEmpty(): boolean {
    return this.sql.get('SELECT 1 FROM rechecks LIMIT 1') === undefined;
  }

  /** The `newest` ones whether due or not, then all others that are due, a page at a time. */
  *toLookAt(newest: number, now: number): Generator<Recheck[]> {
    const first = this.sql.all<Row>(`${SELECT} ORDER BY seq DESC LIMIT ?`, newest).reverse();
    const sql =
      'SELECT seq FROM rechecks INDEXED BY rechecks_by_due WHERE due_at <= ? AND seq < ? ORDER BY seq';
    const due = this.sql.all<{ seq: number }>(sql, now, first[0]?.seq ?? 0).map(({ seq }) => seq);
    yield first.map(toRecheck);
    while (due.length) {
      const page = JSON.stringify(due.splice(0, 4096));
      yield this.sql.all<Row>(`${SELECT} WHERE seq IN (SELECT value FROM json_each(?))`, page).map(toRecheck);
    }
  }

  update({ seq, size, mtimeMs, isChanged, changedAt, dueAt }: Recheck): void {
    const sql =
      'UPDATE rechecks SET size = ?, mtime = ?, is_changed = ?, changed_at = ?, due_at = ? WHERE seq = ?';
    this.sql.run(sql, size, mtimeMs, Number(isChanged), Math.ceil(changedAt), Math.ceil(dueAt), seq);
  }

  remove({ seq }: Recheck): void {
    this.sql.run('DELETE FROM rechecks WHERE seq = ?', seq);
  }
}
