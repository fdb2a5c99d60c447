// The journal of files under way. Callers group these writes into one transaction per batch.
import type { Claim } from '../core/claim';
import { decodeName, encodeName } from '../core/names';
import type { Sql } from './sqlite';

interface Row {
  id: string;
  run_id: number;
  state: Claim['state'];
  original_name: string;
  from_folder: Claim['from'];
  source: Buffer | null;
  to_folder: Claim['to'];
  target: string;
  size: number;
  mtime: number;
  ctime: number;
  inode: number;
  keep: number;
  marker: Buffer | null;
  marker_ctime: number;
  sha256: string | null;
  reason: string | null;
  replay_of: string | null;
}

const toClaim = (row: Row): Claim => ({
  id: row.id,
  runId: row.run_id,
  state: row.state,
  originalName: row.original_name,
  from: row.from_folder,
  source: row.source ? decodeName(row.source) : row.original_name,
  to: row.to_folder,
  target: row.target,
  stat: { size: row.size, mtimeMs: row.mtime, ctimeMs: row.ctime, ino: row.inode },
  keep: row.keep === 1,
  marker: row.marker ? { name: decodeName(row.marker), ctimeMs: row.marker_ctime } : undefined,
  sha256: row.sha256 ?? undefined,
  reason: row.reason ?? undefined,
  replayOf: row.replay_of ?? undefined,
});

export class Outbox {
  constructor(private readonly sql: Sql) {}

  save(claim: Claim): void {
    const { stat, marker } = claim;
    this.sql.run(
      'REPLACE INTO outbox VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)',
      claim.id,
      claim.runId,
      claim.state,
      claim.originalName,
      claim.from,
      claim.source === claim.originalName ? null : encodeName(claim.source),
      claim.to,
      claim.target,
      stat.size,
      stat.mtimeMs,
      stat.ctimeMs,
      stat.ino,
      Number(claim.keep),
      marker ? encodeName(marker.name) : null,
      marker?.ctimeMs ?? null,
      claim.sha256 ?? null,
      claim.reason ?? null,
      claim.replayOf ?? null,
    );
  }

  /** A quicker `save`, for a claim whose file has just been hashed. */
  savePending(claim: Claim): void {
    const { id, sha256, stat } = claim;
    const sql = `UPDATE outbox SET state = 'pending', sha256 = ?, size = ?, mtime = ? WHERE id = ?`;
    if (!this.sql.run(sql, sha256, stat.size, stat.mtimeMs, id).changes) this.save(claim);
  }

  remove(id: string): void {
    this.sql.run('DELETE FROM outbox WHERE id = ?', id);
  }

  /** Oldest first, since ids are ordered by time. */
  list(): Claim[] {
    return this.sql.all<Row>('SELECT * FROM outbox ORDER BY id').map(toClaim);
  }

  count(): number {
    return this.sql.get<{ n: number }>('SELECT count(*) AS n FROM outbox')?.n ?? 0;
  }
}
