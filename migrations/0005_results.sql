-- For each value of `results`: the queue that this ledger's messages name as replyTo.
CREATE TABLE reply_queues (
  name  TEXT PRIMARY KEY,
  own   TEXT NOT NULL, -- a name that no other ledger has, for when another has taken `name`
  queue TEXT NOT NULL  -- name or own
) STRICT, WITHOUT ROWID;

-- A row for each file whose messages ask for an answer. It is written before the first of them leaves.
CREATE TABLE results (
  id          TEXT    NOT NULL UNIQUE, -- of the file
  reply_queue TEXT    NOT NULL,        -- reply_queues.name
  sent_at     INTEGER NOT NULL,
  first_index INTEGER,                 -- the first record that asks for one; NULL for a whole file
  awaited     INTEGER NOT NULL,        -- these three count messages
  succeeded   INTEGER NOT NULL DEFAULT 0,
  failed      INTEGER NOT NULL DEFAULT 0,
  closed      TEXT,                    -- why it counts no more: dismissed, replaced, unsent
  detail      TEXT                     -- JSON: a whole file's answer, or a split file's first failures
) STRICT;
CREATE INDEX results_awaited ON results (sent_at, id) WHERE awaited > 0 AND closed IS NULL;
CREATE INDEX results_failed ON results (sent_at, id) WHERE failed > 0 AND closed IS NULL;

-- Which records of a split file are answered: two bits for each, until all have succeeded.
CREATE TABLE record_results (
  id   TEXT    NOT NULL,
  page INTEGER NOT NULL,
  bits BLOB    NOT NULL,
  PRIMARY KEY (id, page)
) STRICT, WITHOUT ROWID;

CREATE TRIGGER forget_results AFTER DELETE ON files BEGIN
  DELETE FROM results WHERE id = old.id;
  DELETE FROM record_results WHERE id = old.id;
END;

-- What `sweeper consume` answered for a finished id, so that a repeat gets the same answer.
CREATE TABLE consumed_answers (
  queue  TEXT NOT NULL,
  id     TEXT NOT NULL,
  answer TEXT NOT NULL,
  UNIQUE (queue, id)
) STRICT;

CREATE TRIGGER forget_answers AFTER DELETE ON consumed BEGIN
  DELETE FROM consumed_answers WHERE queue = old.queue AND id = old.id;
END;
