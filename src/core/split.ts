/** How a file is split into records. Plain JSON, so that it can be stored and sent to a thread. */
export interface SplitOptions {
  split: 'lines' | 'csv' | 'jsonl' | 'json';
  badRecords: 'fail' | 'skip';
  /** CSV: one character, or a name such as `tab`. Detected if absent. */
  delimiter?: string;
  /** CSV: whether the first row names the columns. */
  header: boolean;
  /** CSV: how many lines at the top of the file are not part of the table. */
  skipLines: number;
  /** What the file is if it is neither UTF-8 nor UTF-16. */
  encoding?: string;
  /** The longest record, in bytes of its text as UTF-8. */
  maxRecord: number;
}
