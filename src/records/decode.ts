// Bytes to text in a known encoding. A byte that the encoding lacks ends the text; none is replaced.
import { isUtf8 } from 'node:buffer';
import type { UnreadableBytes } from './items';

export type Blocks = AsyncIterable<Buffer> | Iterable<Buffer>;

interface Decoded {
  text: string;
  /** False if invalid bytes follow the text. */
  valid: boolean;
}

/** Takes the next block, or nothing at the end of the file. */
type Decoder = (block?: Buffer) => Decoded;

/** How many bytes at the end start a UTF-8 character that they do not finish. */
export function unfinishedUtf8(bytes: Buffer): number {
  for (let count = 1; count <= 3; count++) {
    const byte = bytes.at(-count) ?? 0;
    if (byte >= 0xc0) return count < (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2) ? count : 0;
    if (byte < 0x80) break;
  }
  return 0;
}

function decodeUtf8(bytes: Buffer): Decoded {
  if (isUtf8(bytes)) return { text: bytes.toString(), valid: true };
  // Replacement changes the bytes, unlike a U+FFFD that is really in the file.
  const replaced = Buffer.from(bytes.toString());
  const differs = bytes.findIndex((byte, at) => byte !== replaced[at]);
  const start = differs < 0 ? bytes : bytes.subarray(0, differs);
  return { text: start.toString('utf8', 0, start.length - unfinishedUtf8(start)), valid: false };
}

const upTo = (text: string, invalidAt: number): Decoded =>
  invalidAt < 0 ? { text, valid: true } : { text: text.slice(0, invalidAt), valid: false };

/** Keeps back the bytes of a character that the next block finishes. */
function byWholeCharacters(
  unfinished: (bytes: Buffer) => number,
  decode: (bytes: Buffer) => Decoded,
): Decoder {
  let rest: Buffer = Buffer.alloc(0);
  return (block) => {
    if (!block) return { text: '', valid: rest.length === 0 };
    const bytes = rest.length ? Buffer.concat([rest, block]) : block;
    const end = bytes.length - unfinished(bytes);
    rest = bytes.subarray(end);
    return decode(bytes.subarray(0, end));
  };
}

function utf16Decoder(bigEndian: boolean): Decoder {
  const unfinished = (bytes: Buffer) => {
    const odd = bytes.length % 2;
    const high = bytes.at(-odd - (bigEndian ? 2 : 1)) ?? 0;
    return bytes.length > 1 && high >= 0xd8 && high <= 0xdb ? odd + 2 : odd;
  };
  return byWholeCharacters(unfinished, (bytes) => {
    const text = (bigEndian ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
    return upTo(text, text.search(/\p{Cs}/u));
  });
}

/** Not TextDecoder, which on Node 20 reads windows-1252 as ISO 8859-1 and so loses the euro sign. */
async function legacyDecoder(encoding: string): Promise<Decoder> {
  const { default: iconv } = await import('iconv-lite');
  if (!iconv.encodingExists(encoding)) throw new Error(`iconv-lite lacks ${encoding}`);
  const decoder = iconv.getDecoder(encoding);
  return (block) => {
    const text = (block ? decoder.write(block) : decoder.end()) ?? '';
    return upTo(text, text.indexOf('\ufffd'));
  };
}

/** Yields text without the byte-order mark, and throws `invalid` after the last valid character. */
export async function* decode(
  blocks: Blocks,
  encoding: string,
  invalid: () => UnreadableBytes,
): AsyncGenerator<string> {
  let decoder: Decoder;
  if (encoding === 'utf-8') decoder = byWholeCharacters(unfinishedUtf8, decodeUtf8);
  else if (encoding.startsWith('utf-16')) decoder = utf16Decoder(encoding === 'utf-16be');
  else decoder = await legacyDecoder(encoding);

  let first = true;
  function* next(block?: Buffer): Generator<string> {
    const { text, valid } = decoder(block);
    if (text) yield first ? text.replace(/^\ufeff+/, '') : text;
    first = false;
    if (!valid) throw invalid();
  }
  for await (const block of blocks) yield* next(block);
  yield* next();
}
