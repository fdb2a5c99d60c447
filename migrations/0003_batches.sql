-- The outbox holds a row for each batch in place of one for each file. `claims` is a JSON array of arrays;
-- src/ledger/outbox.ts has their fields.
CREATE TABLE batches (
  id       INTEGER PRIMARY KEY,
  count    INTEGER NOT NULL,
  is_moved INTEGER NOT NULL, -- every claim in it has had its move, though it says claimed
  claims   TEXT    NOT NULL
) STRICT;

-- quote() keeps every digit of a time, which JSON's own conversion need not.
INSERT INTO batches (count, is_moved, claims)
SELECT 1, 0, json_array(json_array(
  id, run_id, state, original_name, from_folder, nullif(hex(source), ''), to_folder, target,
  size, json(quote(mtime)), json(quote(ctime)), json(quote(inode)), keep, sha256,
  json_patch('{}', json_object(
    'reason', reason,
    'replayOf', replay_of,
    'marker', json(iif(marker IS NULL, NULL, json_object('name', hex(marker), 'ctimeMs', json(quote(marker_ctime)))))
  ))
)) FROM outbox ORDER BY id;
DROP TABLE outbox;

-- The first message of a file that was announced again because it grew.
ALTER TABLE files ADD COLUMN supersedes TEXT;
CREATE INDEX files_by_supersedes ON files (supersedes) WHERE supersedes IS NOT NULL;

-- Filed files that may have a writer whom sweeper cannot see, and are looked at again for a while.
CREATE TABLE rechecks (
  seq         INTEGER PRIMARY KEY, -- of files
  held_folder TEXT,                -- where the source of a copy is kept; NULL: look at the file itself
  held_name   BLOB,
  size        INTEGER NOT NULL,    -- as last seen
  mtime       REAL    NOT NULL,
  is_changed  INTEGER NOT NULL,    -- since it was filed
  changed_at  INTEGER NOT NULL,    -- or when it was filed
  due_at      INTEGER NOT NULL
) STRICT;
CREATE INDEX rechecks_by_due ON rechecks (due_at);

-- When each version of a file in unread was first seen, for those whose ctime lay in the future.
CREATE TABLE first_seen (
  name    BLOB PRIMARY KEY,
  size    INTEGER NOT NULL,
  ctime   REAL    NOT NULL,
  seen_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
