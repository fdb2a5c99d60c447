// A request's body as a series of files: itself for PUT, or the file parts of a form.
import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { PassThrough, type Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import busboy from 'busboy';
import { deferred, timerDelay } from '../../core/async';
import { messageOf } from '../../core/errors';
import { formatDuration } from '../../core/text';
import { HttpError } from '../answer';
import type { Digest } from '../parse';

export type Bytes = AsyncIterable<Buffer>;

export interface BodyRules {
  maxBytes: number;
  tooLarge(): HttpError;
  timeoutMs: number;
  digests: Digest[];
}

const MAX_FORM_FILES = 1000;

/** Resolves when there may be more to read. Time that the disk takes is not held against the client. */
async function moreOf(request: IncomingMessage, timeoutMs: number): Promise<void> {
  const woken = deferred();
  const wake = () => woken.resolve();
  const stall = () =>
    woken.reject(
      new HttpError(408, `The upload has sent nothing for ${formatDuration(timeoutMs)}`, 'Send it again.'),
    );
  const timer = setTimeout(stall, timerDelay(timeoutMs));
  request.on('readable', wake).on('close', wake);
  await woken.promise.finally(() => {
    clearTimeout(timer);
    request.off('readable', wake).off('close', wake);
  });
}

/** Ends only if the body came whole, within its size, and as its digests say. It leaves the socket open. */
export async function* bodyOf(
  request: IncomingMessage,
  { maxBytes, tooLarge, timeoutMs, digests }: BodyRules,
): Bytes {
  const hashes = digests.map(({ algorithm }) => createHash(algorithm));
  for (let size = 0; ; ) {
    if (request.readableAborted) throw new HttpError(400, 'The upload broke off', 'Send it again.');
    const chunk: Buffer | null = request.read();
    if (!chunk && request.complete) break;
    if (!chunk) {
      await moreOf(request, timeoutMs);
      continue;
    }
    size += chunk.length;
    if (size > maxBytes) throw tooLarge();
    for (const hash of hashes) hash.update(chunk);
    yield chunk;
  }
  if (digests.some(({ bytes }, index) => !hashes[index]?.digest().equals(bytes))) {
    const hint =
      'Send it again. The digest is in base64, and of the whole body: for a form, not of the file alone.';
    throw new HttpError(400, 'The body does not match Content-Digest', hint);
  }
}

const FORM_HINT = 'Send multipart/form-data, as curl -F file=@report.txt does, or use PUT /files/<name>.';

export function formParser({ headers }: IncomingMessage): busboy.Busboy {
  if (!/^multipart\/form-data\b/i.test(headers['content-type'] ?? ''))
    throw new HttpError(415, 'The body is not a form', FORM_HINT);
  try {
    // With its path, so that a name which leaves the folder is refused and not changed.
    return busboy({ headers, defParamCharset: 'utf8', preservePath: true, limits: { fieldSize: 0 } });
  } catch (error) {
    throw new HttpError(400, `The form is malformed: ${messageOf(error)}`, FORM_HINT);
  }
}

async function* partOf(stream: Readable, blame: (error: unknown) => HttpError): Bytes {
  try {
    yield* stream;
  } catch (error) {
    throw blame(error);
  }
}

/** Each file must be read to its end before the next is asked for. */
export async function* filesOfForm(
  parser: busboy.Busboy,
  body: Bytes,
): AsyncGenerator<{ name: string; bytes: Bytes }> {
  const blame = (error: unknown) =>
    error instanceof HttpError
      ? error
      : new HttpError(400, `The form is malformed: ${messageOf(error)}`, FORM_HINT);
  const parts = new PassThrough({ objectMode: true });
  let count = 0;
  parser.on('file', (_, stream, { filename }) => {
    // Its error is the form's, which is reported below.
    stream.on('error', () => {});
    parts.write({ name: filename ?? '', bytes: partOf(stream, blame) });
    if (++count > MAX_FORM_FILES)
      parts.destroy(
        new HttpError(
          413,
          `The form has more than ${MAX_FORM_FILES} files`,
          'Send them in several requests.',
        ),
      );
  });
  pipeline(body, parser).then(
    () => parts.end(),
    (error) => parts.destroy(blame(error)),
  );
  try {
    yield* parts;
  } finally {
    parser.destroy();
  }
}
