-- Records that were sent, and bad ones that were passed over. NULL for a file that was not split.
ALTER TABLE files ADD COLUMN records INTEGER;
ALTER TABLE files ADD COLUMN rejected INTEGER;

ALTER TABLE runs ADD COLUMN records INTEGER NOT NULL DEFAULT 0;
ALTER TABLE runs ADD COLUMN rejected INTEGER NOT NULL DEFAULT 0;
