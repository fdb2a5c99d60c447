// Reads the small files that people write by hand, however their editor saved them.
import { closeSync, openSync, readSync } from 'node:fs';
import { causeOf, Fault } from '../core/errors';

const MAX_BYTES = 2 ** 20;

/** Reads no further than the limit, so a huge file or a device is refused at once. */
export function readSmallFile(path: string, what: string): Buffer {
  const bytes = Buffer.allocUnsafe(MAX_BYTES + 1);
  let length = 0;
  let fd: number | undefined;
  try {
    fd = openSync(path, 'r');
    for (let read = 1; read > 0 && length < bytes.length; length += read) {
      read = readSync(fd, bytes, length, bytes.length - length, null);
    }
  } catch (error) {
    throw new Fault(
      'usage',
      `Cannot read ${what} ${path}: ${causeOf(error)}`,
      'Check the path, and that this user may read it.',
    );
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  if (length > MAX_BYTES)
    throw new Fault(
      'usage',
      `Cannot use ${what} ${path}: it is larger than 1 MiB`,
      'Check that this is the right file.',
    );
  return Buffer.from(bytes.subarray(0, length));
}

function decodeUtf32(bytes: Buffer, bigEndian: boolean): string {
  const points = Array.from({ length: bytes.length >> 2 }, (_, at) =>
    bytes[bigEndian ? 'readUInt32BE' : 'readUInt32LE'](at * 4),
  );
  return points.map((point) => String.fromCodePoint(point > 0x10ffff ? 0xfffd : point)).join('');
}

/** As YAML prescribes: by the byte-order mark, or else by where the first character has its zeros. */
function decode(bytes: Buffer): string {
  const start = bytes.toString('hex', 0, 4);
  const even = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  if (/^0000(feff|00..)/.test(start)) return decodeUtf32(bytes, true);
  if (/^(fffe|..00)0000/.test(start)) return decodeUtf32(bytes, false);
  if (/^(feff|00)/.test(start)) return even.swap16().toString('utf16le');
  return /^(fffe|..00)/.test(start) ? even.toString('utf16le') : bytes.toString();
}

/** Bytes of a legacy code page become U+FFFD, for the caller to refuse where they matter. */
export function readTextFile(path: string, what: string): string {
  return decode(readSmallFile(path, what))
    .replace(/^\ufeff+/, '')
    .replace(/\r+\n?/g, '\n');
}
