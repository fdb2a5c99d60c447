// What no setting raises. docs/records.md states these for operators.

/** Cells in a CSV row; as many as a spreadsheet has columns. */
export const MAX_COLUMNS = 16_384;

/** Arrays and objects within one another in a JSON record. */
export const MAX_DEPTH = 128;

/** A gzip file may expand to GZIP_ALLOWANCE bytes, plus MAX_GZIP_RATIO for each byte read so far. */
export const GZIP_ALLOWANCE = 16 * 2 ** 20;
export const MAX_GZIP_RATIO = 200;

/** Characters kept of a record that is longer than `maxRecord`. */
export const EXCERPT_LENGTH = 1024;

/** A page ends with the item that brings it to either of these. */
export const PAGE_ITEMS = 1000;
export const PAGE_CHARACTERS = 2 ** 18;
