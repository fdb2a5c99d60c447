// What `keep` remembers: the version of each source file that was last taken.
import type { FileStat } from '../core/files';
import { encodeName } from '../core/names';
import type { Sql } from './sqlite';

export type KeptVersion = Omit<FileStat, 'ino'> & { sha256: string | null };

export class Kept {
  constructor(private readonly sql: Sql) {}

  get(name: string): KeptVersion | undefined {
    const sql = 'SELECT size, mtime AS mtimeMs, ctime AS ctimeMs, sha256 FROM kept WHERE name = ?';
    return this.sql.get(sql, encodeName(name));
  }

  remember(name: string, stat: FileStat, sha256: string | undefined): void {
    const sql = 'REPLACE INTO kept VALUES (?, ?, ?, ?, ?)';
    this.sql.run(sql, encodeName(name), stat.size, stat.mtimeMs, stat.ctimeMs, sha256 ?? null);
  }

  forget(name: string): void {
    this.sql.run('DELETE FROM kept WHERE name = ?', encodeName(name));
  }
}
