// What reading a file gives: records, bad records, or an error for the whole file.
import type { SplitOptions } from '../core/split';

export interface GoodRecord {
  /** Where the record starts, from 1. */
  line: number;
  /** The record as JSON text, on one line. */
  json: string;
}

export interface BadRecord {
  line: number;
  /** The cause and its fix. */
  error: string;
  /** The record as the file has it; only the start of one that is longer than `maxRecord`. */
  text?: string;
}

export type Item = GoodRecord | BadRecord;

/** The file cannot be split, whatever `badRecords` says. */
export class SplitError extends Error {
  constructor(
    readonly line: number,
    override readonly cause: string,
    readonly hint: string,
    /** Absent where only another file helps. */
    readonly setting?: keyof SplitOptions,
  ) {
    super(`Line ${line}: ${cause}. ${hint}`);
  }
}

/** Thrown where lines are not counted yet, after all that precedes the fault. `scan` adds the line. */
export class UnreadableBytes extends Error {
  constructor(
    cause: string,
    readonly hint: string,
    readonly setting?: keyof SplitOptions,
  ) {
    super(cause);
  }
}
