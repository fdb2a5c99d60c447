// Tells a title above a header from what looks the same: the header of a file with one column, whose
// cells hold the delimiter. Taking that for a title would lose a row, so it takes evidence.
import type { Row } from './csv-sample';

const MAX_TITLE_ROWS = 5;

/** A number, an amount, a date or a time. */
const isFigure = (cell: string): boolean => /\d/.test(cell) && !/\p{L}/u.test(cell);

const isName = (cell: string): boolean => /\p{L}|^#$/u.test(cell) && !/^\d|@|:\/\//.test(cell);

/** What columns are often called, and cells hardly ever hold. */
const USUAL_NAME =
  /^((first|last|full|user|file|sur)?name|.+[ _-](name|id|code|date)|id|sku|code|key|value|type|status|title|description|category|e-?mail|phone|address|city|country|date|qty|quantity|price|amount)$/i;

const hasUsualName = (row: Row): boolean => namesOf(row).some((name) => USUAL_NAME.test(name));

/** A comma as in prose, with a space after it. */
export const hasProseComma = (row: Row): boolean => /\S, /.test(row.text) && !row.text.includes('"');

export const hasOneCell = ({ cells }: Row): boolean => cells.every((cell, at) => at === 0 || !cell.trim());

/** The cells without their surrounding spaces, and without the empty ones at the end. */
export function namesOf({ cells }: Row): string[] {
  const names = cells.map((cell) => cell.trim());
  return names.slice(0, names.findLastIndex(Boolean) + 1);
}

function couldBeHeader(row: Row): boolean {
  const names = namesOf(row);
  return (
    names.every((name, at) => isName(name) || (at === 0 && !name)) && new Set(names).size === names.length
  );
}

/** Whether some column has, below the row, nothing but cells of a kind that the row's own is not. */
function standsAbove(row: Row, body: Row[], isOfKind: (cell: string) => boolean): boolean {
  const fitting = body.filter(({ cells }) => cells.length >= row.cells.length);
  return row.cells.some((own, column) => {
    const filled = fitting.map(({ cells }) => cells[column]?.trim() ?? '').filter(Boolean);
    return !isOfKind(own) && filled.length > 0 && filled.every(isOfKind);
  });
}

/** Whether the row says more than a column's name would. */
function readsAsTitle({ cells }: Row, columns: number): boolean {
  const text = cells[0]?.trim() ?? '';
  const words = text.split(/\s+/, 3).length;
  return cells.length > 2 || /^#|:|\d{4}/.test(text) || words > (columns > 2 ? 1 : 2);
}

/** Whether the row has what no column's name has: a spreadsheet's padding, a comment sign, a date or a label. */
const isMarkedAsTitle = ({ cells }: Row): boolean =>
  cells.length > 2 || /^#|: +\S|\d[-./]\d+[-./]\d/.test(cells[0]?.trim() ?? '');

/** Words alone do not tell: "Customer full name" above "Doe,Jo" and "Roe,Al" has as many as a title. */
const differsFromRecords = (header: Row, body: Row[]): boolean =>
  hasUsualName(header) || standsAbove(header, body, (cell) => /\d|@|:\/\//.test(cell));

export function areTitles(titles: Row[], header: Row, body: Row[], delimiter: string): boolean {
  if (titles.length > MAX_TITLE_ROWS || !couldBeHeader(header)) return false;
  const gap = (above?: Row, below?: Row) => !!above && !!below && below.line > above.lastLine + 1;
  const setApart = gap(titles.at(-1), header) && !gap(header, body[0]);
  const worded = titles.every((title) => readsAsTitle(title, header.cells.length));
  if (standsAbove(header, body, isFigure)) return titles.length === 1 || setApart || worded;
  const prose = delimiter === ',' && hasProseComma(header) && (body.length === 0 || body.some(hasProseComma));
  const isTable = delimiter === '\t' || titles.some(isMarkedAsTitle) || differsFromRecords(header, body);
  return (setApart || (worded && isTable)) && !prose;
}

/** "Orders, March" above a table divides as a header would, and makes the real header a record. */
export function mayBeTitleWithComma([first, second, ...body]: Row[]): boolean {
  if (!first || !second || !hasProseComma(first) || hasProseComma(second)) return false;
  if (!couldBeHeader(second)) return false;
  return standsAbove(second, body, isFigure) || (hasUsualName(second) && !hasUsualName(first));
}
