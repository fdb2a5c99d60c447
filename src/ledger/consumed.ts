// Which messages the workers that share this ledger have finished, or are working on right now.
// A worker shows that it is alive as a run does: by a file lock, here one file for each worker.
// The changes asked for in one turn of the event loop share a commit.
import { randomUUID } from 'node:crypto';
import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { FileLock } from './file-lock';
import { openToWrite } from './open';
import type { Sql } from './sqlite';

/** A younger lock file may belong to a worker that is just about to lock it. */
const STALE_LOCK_MS = 60_000;

/** `busy`: a live worker, maybe this one, is working on another copy of the message. */
export type Claim = 'claimed' | 'finished' | 'busy';

interface Change {
  apply(): unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

export class Consumed {
  private readonly worker = randomUUID();
  private readonly lock: FileLock | undefined;
  private readonly isWal: boolean;
  private changes: Change[] = [];
  private needsSync = false;
  private syncs = true;

  private constructor(
    private readonly sql: Sql,
    private readonly queue: string,
  ) {
    this.lock = FileLock.take(this.lockPath(this.worker));
    this.isWal = sql.get<{ journal_mode: string }>('PRAGMA journal_mode')?.journal_mode === 'wal';
  }

  static async open(path: string, queue: string): Promise<Consumed> {
    return new Consumed(await openToWrite(path, 30_000), queue);
  }

  claim(id: string): Promise<Claim> {
    return this.enqueue(() => {
      const { sql, queue, worker } = this;
      if (
        sql.run('INSERT OR IGNORE INTO consumed VALUES (?, ?, ?, ?)', queue, id, worker, Date.now()).changes
      )
        return 'claimed';
      const holder = sql.get<{ worker: string | null }>(
        'SELECT worker FROM consumed WHERE queue = ? AND id = ?',
        queue,
        id,
      )?.worker;
      if (!holder) return 'finished';
      if (holder === worker || FileLock.isHeld(this.lockPath(holder))) return 'busy';
      this.mark(id, worker);
      return 'claimed';
    });
  }

  /** Resolves when the record is on disk. */
  finish(id: string): Promise<void> {
    this.needsSync = true;
    return this.enqueue(() => this.mark(id, null));
  }

  /** Gives up a claim. */
  release(id: string): Promise<void> {
    return this.enqueue(() => {
      this.sql.run(
        'DELETE FROM consumed WHERE queue = ? AND id = ? AND worker = ?',
        this.queue,
        id,
        this.worker,
      );
    });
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

  private enqueue<T>(apply: () => T): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.changes.push({ apply, resolve, reject }) === 1) setImmediate(() => this.commit());
    });
  }

  private commit(): void {
    const { changes, needsSync } = this;
    this.changes = [];
    this.needsSync = false;
    try {
      // A claim need not outlive a power cut, since its worker does not. Only WAL stays whole unsynced.
      if (this.isWal && needsSync !== this.syncs) {
        this.sql.run(`PRAGMA synchronous = ${needsSync ? 'FULL' : 'NORMAL'}`);
        this.syncs = needsSync;
      }
      const results = this.sql.transaction(() => changes.map(({ apply }) => apply()));
      for (const [index, { resolve }] of changes.entries()) resolve(results[index]);
    } catch (error) {
      for (const { reject } of changes) reject(error);
    }
  }

  private mark(id: string, worker: string | null): void {
    this.sql.run('REPLACE INTO consumed VALUES (?, ?, ?, ?)', this.queue, id, worker, Date.now());
  }

  private lockPath(worker: string): string {
    return join(`${this.sql.path}.workers`, worker);
  }
}
