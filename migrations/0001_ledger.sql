-- Times are epoch milliseconds. A BLOB name holds a file name's exact bytes.

CREATE TABLE runs (
  id          INTEGER PRIMARY KEY,
  trigger     TEXT    NOT NULL,
  outcome     TEXT    NOT NULL,
  started_at  INTEGER NOT NULL,
  duration_ms INTEGER NOT NULL DEFAULT 0,
  snapshot    INTEGER NOT NULL DEFAULT 0,
  published   INTEGER NOT NULL DEFAULT 0,
  unknown     INTEGER NOT NULL DEFAULT 0,
  failed      INTEGER NOT NULL DEFAULT 0,
  waiting     INTEGER NOT NULL DEFAULT 0,
  pending     INTEGER NOT NULL DEFAULT 0,
  recovered   INTEGER NOT NULL DEFAULT 0,
  duplicates  INTEGER NOT NULL DEFAULT 0,
  error       TEXT
) STRICT;
CREATE INDEX runs_by_start ON runs (started_at);

-- Who holds the run lock. Whether they are alive is told by the lock on the side file.
CREATE TABLE run_lock (
  only_row     INTEGER PRIMARY KEY CHECK (only_row = 1),
  run_id       INTEGER NOT NULL,
  host         TEXT    NOT NULL,
  pid          INTEGER NOT NULL,
  started_at   INTEGER NOT NULL,
  heartbeat_at INTEGER NOT NULL
) STRICT;

-- Counters and marks that outlive the pruning of runs.
CREATE TABLE totals (
  name  TEXT PRIMARY KEY,
  value INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

-- Files under way. A row is written before its file moves, and leaves for `files` when it is done.
CREATE TABLE outbox (
  id            TEXT PRIMARY KEY,
  run_id        INTEGER NOT NULL,
  state         TEXT    NOT NULL, -- claimed, pending
  original_name TEXT    NOT NULL,
  from_folder   TEXT    NOT NULL, -- unread, read
  source        BLOB,             -- NULL: the same as original_name
  to_folder     TEXT    NOT NULL, -- read, unknown, failed
  target        TEXT    NOT NULL,
  size          INTEGER NOT NULL,
  mtime         REAL    NOT NULL,
  ctime         REAL    NOT NULL,
  inode         REAL    NOT NULL,
  keep          INTEGER NOT NULL,
  marker        BLOB,
  marker_ctime  REAL,
  sha256        TEXT,
  reason        TEXT,
  replay_of     TEXT
) STRICT, WITHOUT ROWID;

-- What became of each file.
CREATE TABLE files (
  seq           INTEGER PRIMARY KEY AUTOINCREMENT,
  id            TEXT    NOT NULL,
  run_id        INTEGER NOT NULL, -- the run that claimed it
  recovered_by  INTEGER,          -- the run that finished it, if that was another
  state         TEXT    NOT NULL, -- published, duplicate, unknown, failed, gone
  original_name TEXT    NOT NULL,
  base          TEXT    NOT NULL COLLATE NOCASE, -- the last part of original_name
  alias         TEXT    COLLATE NOCASE,          -- the last part of target, if it differs
  folder        TEXT    NOT NULL, -- read, unknown, failed; unread if it could not be moved
  target        TEXT    NOT NULL,
  size          INTEGER NOT NULL,
  mtime         REAL    NOT NULL,
  sha256        TEXT,
  destination   TEXT,
  reason        TEXT,
  replay_of     TEXT,
  finished_at   INTEGER NOT NULL,
  dedupe_until  INTEGER,          -- the row is not pruned before this
  removed       INTEGER NOT NULL DEFAULT 0 -- 1: pruned or returned by sweeper; 2: found gone
) STRICT;
CREATE INDEX files_by_id ON files (id);
CREATE INDEX files_by_run ON files (run_id);
CREATE INDEX files_by_recovery ON files (recovered_by) WHERE recovered_by IS NOT NULL;
CREATE INDEX files_by_replay ON files (replay_of) WHERE replay_of IS NOT NULL;
CREATE INDEX files_by_age ON files (removed, finished_at);
CREATE INDEX files_failed ON files (folder, target) WHERE state = 'failed';

-- The index of files by base and by alias, for the rows up to totals.namedUpTo. It is filled in
-- sorted bulk after a run: kept up file by file, it would cost one random page write for each.
CREATE TABLE names (
  name TEXT    NOT NULL COLLATE NOCASE,
  hash TEXT    NOT NULL, -- the start of sha256, so that dedupe stays quick for a much-used name
  seq  INTEGER NOT NULL,
  PRIMARY KEY (name, hash, seq)
) STRICT, WITHOUT ROWID;

CREATE TRIGGER forget_names AFTER DELETE ON files BEGIN
  DELETE FROM names WHERE name IN (old.base, old.alias) AND hash = substr(coalesce(old.sha256, ''), 1, 6) AND seq = old.seq;
END;

-- With `keep`: the version of each source file that was last taken.
CREATE TABLE kept (
  name   BLOB PRIMARY KEY,
  size   INTEGER NOT NULL,
  mtime  REAL    NOT NULL,
  ctime  REAL    NOT NULL,
  sha256 TEXT
) STRICT, WITHOUT ROWID;
