-- Messages that `sweeper consume` is working on (worker set) or has finished (worker NULL).
CREATE TABLE consumed (
  queue  TEXT    NOT NULL,
  id     TEXT    NOT NULL,
  worker TEXT,
  at     INTEGER NOT NULL,
  PRIMARY KEY (queue, id)
) STRICT, WITHOUT ROWID;
CREATE INDEX consumed_by_age ON consumed (at);
