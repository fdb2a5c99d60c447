// Which messages the workers that share this ledger have finished, or are working on right now.
// A worker shows that it is alive as a run does: by a file lock, here one file for each worker.
import { randomUUID } from 'node:crypto';
import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { FileLock } from './file-lock';
import { openToWrite } from './open';
import type { Sql } from './sqlite';

/** A younger lock file may belong to a worker that is just about to lock it. */
const STALE_LOCK_MS = 60_000;

export class Consumed {
  private readonly worker = randomUUID();
  private readonly lock: FileLock | undefined;

  private constructor(
    private readonly sql: Sql,
    private readonly queue: string,
  ) {
    this.lock = FileLock.take(this.lockPath(this.worker));
  }

  static async open(path: string, queue: string): Promise<Consumed> {
    return new Consumed(await openToWrite(path, 30_000), queue);
  }

  /** `busy`: a live worker, maybe this one, has another copy of the message in hand. */
  claim(id: string): 'claimed' | 'finished' | 'busy' {
    return this.sql.transaction(() => {
      const row = this.sql.get<{ worker: string | null }>(
        'SELECT worker FROM consumed WHERE queue = ? AND id = ?',
        this.queue,
        id,
      );
      if (row?.worker === null) return 'finished';
      if (row && (row.worker === this.worker || FileLock.isHeld(this.lockPath(row.worker)))) return 'busy';
      this.mark(id, this.worker);
      return 'claimed';
    });
  }

  finish(id: string): void {
    this.mark(id, null);
  }

  release(id: string): void {
    this.sql.run(
      'DELETE FROM consumed WHERE queue = ? AND id = ? AND worker = ?',
      this.queue,
      id,
      this.worker,
    );
  }

  /** Forgets ids finished before `before`, and what dead workers left behind. */
  tidy(before: number): void {
    this.sql.run('DELETE FROM consumed WHERE at < ? AND +queue = ? AND worker IS NULL', before, this.queue);
    for (const worker of readdirSync(this.lockPath(''))) {
      const path = this.lockPath(worker);
      const age = Date.now() - (statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Date.now());
      if (worker === this.worker || age < STALE_LOCK_MS || FileLock.isHeld(path)) continue;
      this.sql.run('DELETE FROM consumed WHERE worker = ?', worker);
      rmSync(path, { force: true });
    }
  }

  close(): void {
    this.sql.close();
    this.lock?.release();
    rmSync(this.lockPath(this.worker), { force: true });
  }

  private mark(id: string, worker: string | null): void {
    this.sql.run('REPLACE INTO consumed VALUES (?, ?, ?, ?)', this.queue, id, worker, Date.now());
  }

  private lockPath(worker: string): string {
    return join(`${this.sql.path}.workers`, worker);
  }
}
