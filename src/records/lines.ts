// A record for each line that is not blank.
import type { OpenText } from './encoding';
import type { Item } from './items';
import { isTooLong, Scanner, scan } from './scanner';

/** Ctrl-Z is how DOS programs end a file. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: as above
export const isBlank = (text: string): boolean => /^(?:[ \t]*|\x1a)$/.test(text);

export class LineScanner extends Scanner {
  private afterReturn = false;

  push(text: string): void {
    let start = this.afterReturn && text[0] === '\n' ? 1 : 0;
    let feed = text.indexOf('\n', start);
    let carriage = text.indexOf('\r');
    while (feed >= 0 || carriage >= 0) {
      const end = carriage < 0 || (feed >= 0 && feed < carriage) ? feed : carriage;
      this.finish(text.slice(start, end));
      this.startLine = ++this.line;
      start = end === carriage && feed === end + 1 ? end + 2 : end + 1;
      if (feed >= 0 && feed < start) feed = text.indexOf('\n', start);
      if (end === carriage) carriage = text.indexOf('\r', start);
    }
    this.hold(text.slice(start));
    this.afterReturn = text.endsWith('\r');
  }

  end(): void {
    this.finish('');
  }
}

export async function* readLines(open: OpenText, maxRecord: number): AsyncGenerator<Iterable<Item>> {
  for await (const spans of scan(open(), new LineScanner(maxRecord)))
    yield spans
      .filter((span) => isTooLong(span) || !isBlank(span.text))
      .map((span) => (isTooLong(span) ? span : { line: span.line, json: JSON.stringify(span.text) }));
}
