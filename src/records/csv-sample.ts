// Reads the top of a CSV file, for csv-layout.ts to judge.
import { isEmptyRow, parseRows, RowScanner } from './csv-rows';
import type { OpenText } from './encoding';
import { SplitError } from './items';
import { isBlank, LineScanner } from './lines';
import { parseDelimiter } from './options';
import { isTooLong, scan } from './scanner';

const SAMPLE_ROWS = 100;
const SAMPLE_CHARACTERS = 2 ** 20;

export interface Row {
  line: number;
  lastLine: number;
  text: string;
  cells: string[];
}

/** The first rows that are not empty, as one delimiter divides them. */
export interface Sample {
  delimiter: string;
  rows: Row[];
  /** What ended the sample early: a fault, or the line of a row that is too long. */
  error?: SplitError;
  tooLong?: number;
}

/** Excel's `sep=;`, as the file's first line or the first after those skipped. */
export async function findSepLine(
  open: OpenText,
  skipLines: number,
): Promise<{ line: number; delimiter: string } | undefined> {
  let first = true;
  for await (const spans of scan(open(), new LineScanner(SAMPLE_CHARACTERS))) {
    for (const { line, text } of spans) {
      if (isBlank(text) || (!first && line <= skipLines)) continue;
      const delimiter = parseDelimiter(/^("?)sep=(.)\1[,;\t| ]*$/i.exec(text)?.[2] ?? '');
      if (delimiter) return { line, delimiter };
      if (line > skipLines) return undefined;
      first = false;
    }
  }
  return undefined;
}

/** Removes the spaces just outside quotes. */
const unpad = (text: string): string =>
  text
    .split('"')
    .map((part, at) => (at % 2 ? part : part.replace(/^ +|(?<! ) +$/g, '')))
    .join('"');

export async function takeSample(
  open: OpenText,
  delimiter: string,
  firstLine: number,
  maxRecord: number,
): Promise<Sample> {
  const padding = delimiter !== ' ';
  const scanner = new RowScanner(Math.max(maxRecord, SAMPLE_CHARACTERS), { delimiter, firstLine, padding });
  const rows: Row[] = [];
  let characters = 0;
  try {
    for await (const spans of scan(open(), scanner)) {
      for (const span of spans) {
        const { line, text } = span;
        if (isTooLong(span)) return { delimiter, rows, tooLong: line };
        const [cells = []] = parseRows([padding && text.includes('"') ? unpad(text) : text], delimiter);
        if (isEmptyRow(cells, text)) continue;
        rows.push({ line, lastLine: line + (text.match(/\r\n?|\n/g)?.length ?? 0), text, cells });
        characters += text.length;
        if (rows.length === SAMPLE_ROWS || (characters > SAMPLE_CHARACTERS && rows.length > 2))
          return { delimiter, rows };
      }
    }
  } catch (error) {
    if (!(error instanceof SplitError)) throw error;
    return { delimiter, rows, error };
  }
  return { delimiter, rows };
}
