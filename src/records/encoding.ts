// Finds a file's encoding: its byte-order mark, else UTF-16 or UTF-8 by content, else the setting.
import { isUtf8 } from 'node:buffer';
import { readBlocks } from './bytes';
import { type Blocks, decode, unfinishedUtf8 } from './decode';
import { SplitError, UnreadableBytes } from './items';

/** Gives the file's text from the start, each time it is called. */
export type OpenText = () => AsyncIterable<string>;

/** So many characters beyond ASCII do not form valid UTF-8 by chance. */
const UTF8_EVIDENCE = 4;

const MARKS: [RegExp, string][] = [
  [/^efbbbf/, 'utf-8'],
  [/^fffe/, 'utf-16le'],
  [/^feff/, 'utf-16be'],
];

const UNSUPPORTED: [RegExp, string][] = [
  [/^(fffe0000|0000feff|(..000000){2}|(000000..){2})(?<!^0+)/, 'UTF-32'],
  [/^504b0304/, 'a zip archive or an Excel workbook'],
  [/^d0cf11e0/, 'an Excel workbook or another Office document'],
  [/^1f8b/, 'a gzip file within a gzip file'],
];

/** Whether the bytes, zeros aside, could be text in UTF-8. */
const couldBeUtf8 = (bytes: Buffer): boolean =>
  isUtf8(bytes.subarray(0, bytes.length - unfinishedUtf8(bytes))) &&
  !bytes.some((byte) => byte > 0 && byte < 9);

/** In UTF-16 every ASCII character has a zero byte, on the side that gives the order. */
function utf16Order(head: Buffer, declared?: string): string | undefined {
  const newlineBytes = head.filter((byte) => byte === 10 || byte === 13).length;
  const orders = ['utf-16le', 'utf-16be'].map((name, high) => {
    let ascii = 0;
    let newlines = 0;
    for (let at = 0; at + 1 < head.length; at += 2) {
      const low = head[at + high] ?? 0;
      if (head[at + 1 - high] !== 0 || low === 0 || low > 0x7f) continue;
      ascii++;
      if (low === 10 || low === 13) newlines++;
    }
    return { name, ascii, newlines };
  });
  const withNewlines = orders.filter(({ newlines }) => newlines > 0);
  const [only] = withNewlines;
  if (only && withNewlines.length === 1 && (only.newlines * 2 > newlineBytes || !couldBeUtf8(head)))
    return only.name;
  // Weaker evidence: some Chinese characters have a zero byte too, on the other side.
  const most = Math.max(...orders.map(({ newlines }) => newlines));
  return declared ?? orders.find(({ ascii, newlines }) => ascii * 4 > head.length && newlines === most)?.name;
}

/** Whether the file is UTF-8, or clearly is so up to a fault. Reads to the first invalid byte. */
async function meantAsUtf8(blocks: Blocks): Promise<boolean> {
  const invalid = new UnreadableBytes('not UTF-8', '');
  let evidence = 0;
  try {
    for await (const text of decode(blocks, 'utf-8', () => invalid))
      if (evidence < UTF8_EVIDENCE) evidence += text.match(/\P{ASCII}/gu)?.length ?? 0;
  } catch (error) {
    if (error === invalid) return evidence >= UTF8_EVIDENCE;
    if (!(error instanceof UnreadableBytes)) throw error;
  }
  return true;
}

interface Choice {
  encoding: string;
  /** What to tell the operator if a byte does not fit. */
  hint: string;
}

async function choose(head: Buffer, blocks: () => Blocks, setting?: string): Promise<Choice> {
  const start = head.toString('hex', 0, 8);
  const unsupported = UNSUPPORTED.find(([pattern]) => pattern.test(start))?.[1];
  if (unsupported)
    throw new SplitError(
      1,
      `the file is ${unsupported}`,
      'Save it as UTF-8 text, or turn split off.',
      'split',
    );

  const marked = MARKS.find(([pattern]) => pattern.test(start))?.[1];
  if (marked)
    return { encoding: marked, hint: 'Its byte-order mark overrides encoding; save the file again.' };

  const configured = (encoding: string) => ({
    encoding,
    hint: 'Set encoding to what the file was saved as.',
  });
  const zero = head.indexOf(0);
  if (zero >= 0) {
    const encoding = utf16Order(head, setting?.startsWith('utf-16') ? setting : undefined);
    if (encoding) return configured(encoding);
    if (!setting)
      throw new SplitError(
        head.toString('latin1', 0, zero).split(/\r\n?|\n/).length,
        'the file has zero bytes, but is not clearly UTF-16',
        'If it is text, set encoding to utf-16le, utf-16be or utf-8.',
        'encoding',
      );
  }
  if (!setting || setting === 'utf-8')
    return { encoding: 'utf-8', hint: 'Set encoding to what the file was saved as, such as windows-1252.' };
  if (setting.startsWith('utf-16')) return configured(couldBeUtf8(head) ? 'utf-8' : setting);

  if (!(await meantAsUtf8(blocks()))) return configured(setting);
  return {
    encoding: 'utf-8',
    hint: 'The text above is UTF-8, so encoding does not apply; save the file in one encoding.',
  };
}

/** `setting` is a name from ENCODINGS. */
export async function openText(open: () => AsyncIterable<Uint8Array>, setting?: string): Promise<OpenText> {
  const start: Buffer[] = [];
  let whole = false;
  try {
    for await (const block of readBlocks(open())) if (start.push(block) > 1) break;
    whole = start.length <= 1;
  } catch (error) {
    // The next reading meets it again, and knows the line.
    if (!(error instanceof UnreadableBytes)) throw error;
  }
  const blocks = () => (whole ? start : readBlocks(open()));
  const { encoding, hint } = await choose(start[0] ?? Buffer.alloc(0), blocks, setting);
  const invalid = () =>
    new UnreadableBytes(`there are bytes that are not ${encoding.toUpperCase()}`, hint, 'encoding');
  return () => decode(blocks(), encoding, invalid);
}
