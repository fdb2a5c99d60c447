// The questions an operator asks about files.
import type { Matcher } from '../core/globs';
import { baseOf } from '../core/names';
import { fileIdStartOf } from '../core/record-id';
import { type FileRow, NAMED_UP_TO, SELECT_FILES } from './files';
import type { Sql } from './sqlite';

export interface ReplayFilter {
  runId?: number;
  since?: number;
  match?: Matcher;
}

export class Search {
  constructor(private readonly sql: Sql) {}

  /** By the id of a file or of one of its records, by name as dropped or by name as filed. Newest first. */
  find(query: string, limit: number): FileRow[] {
    return this.sql.all(
      `${SELECT_FILES} WHERE seq IN (
        SELECT seq FROM files WHERE id = lower(@query)
        UNION ALL SELECT seq FROM files WHERE id > @idStart AND id < @idStart || 'g'
        UNION ALL SELECT seq FROM names WHERE name = @base
        UNION ALL SELECT seq FROM files WHERE seq > ${NAMED_UP_TO} AND (base = @base OR alias = @base)
      ) AND (@query = @base OR @query COLLATE NOCASE IN (original_name, target)) ORDER BY seq DESC LIMIT @limit`,
      { query, base: baseOf(query), idStart: fileIdStartOf(query) ?? null, limit },
    );
  }

  /** Newest first. */
  glob(match: Matcher, limit: number): FileRow[] {
    this.sql.definePredicate('matches', match);
    return this.sql.all(`${SELECT_FILES} WHERE matches(original_name) ORDER BY seq DESC LIMIT ?`, limit);
  }

  /** The files that a run claimed or finished, in order. */
  ofRun(runId: number, limit: number): FileRow[] {
    const sql = `${SELECT_FILES} WHERE run_id = @runId OR recovered_by = @runId ORDER BY seq LIMIT @limit`;
    return this.sql.all(sql, { runId, limit });
  }

  /**
   * Published files in order, a page at a time, without the rows added meanwhile. Those that were
   * `gone` are included: if `read` was only unmounted, this is how they get their message.
   * A message that another has superseded is not.
   */
  *published({ runId, since, match }: ReplayFilter, pageSize: number): Generator<FileRow[]> {
    const last = this.sql.get<{ seq: number | null }>('SELECT max(seq) AS seq FROM files')?.seq ?? 0;
    // Without a run, replays are left out: their files are already there under the first message.
    const origin = runId === undefined ? 'replay_of IS NULL' : '@runId IN (run_id, recovered_by)';
    const sql = `${SELECT_FILES} NOT INDEXED WHERE seq > @after AND seq <= @last AND state IN ('published', 'gone')
      AND finished_at >= @since AND ${origin} AND NOT EXISTS (SELECT 1 FROM files AS later
        WHERE later.supersedes = coalesce(files.supersedes, files.id) AND later.seq > files.seq)
      ORDER BY seq LIMIT @pageSize`;
    for (let after: number | undefined = 0; after !== undefined; ) {
      const page: FileRow[] = this.sql.all(sql, { after, last, since: since ?? 0, runId, pageSize });
      after = page.at(-1)?.seq;
      yield match ? page.filter((row) => match(row.originalName)) : page;
    }
  }
}
