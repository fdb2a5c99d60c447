// Reads a delivery as one of sweeper's messages. A record stays the text that it came as: parsing it and
// writing it again would round its numbers.
import { isUtf8 } from 'node:buffer';
import type { Message } from 'amqplib';
import type { FileMessage, RecordMessage } from '../../core/message';
import type { Headers } from './headers';

export interface ReceivedFile {
  kind: 'file';
  message: FileMessage;
  /** The file's bytes, from a `content` route. */
  content?: Buffer;
}

export interface ReceivedRecord {
  kind: 'record';
  message: Omit<RecordMessage, 'record'>;
  /** The whole message, with its `record`, as JSON on one line. */
  json: string;
}

export type Received = ReceivedFile | ReceivedRecord;

type Fields = Record<string, unknown>;
type Checks<T> = [keyof T & string, (value: unknown) => boolean][];

/** Holds the standard message, as JSON, when a route's template has taken its place in the body. */
const STANDARD_HEADER = 'sweeper';

/** The headers of a `content` message that are its fields. Any other is the route's or the broker's. */
const CONTENT_FIELDS: Record<keyof FileMessage | 'feed' | 'fields', true> = {
  id: true,
  fileName: true,
  originalName: true,
  path: true,
  size: true,
  sha256: true,
  modifiedAt: true,
  runId: true,
  replayOf: true,
  supersedes: true,
  feed: true,
  fields: true,
};

const isText = (value: unknown) => typeof value === 'string' && /^[^\0\p{Cs}]+$/u.test(value);
const isId = (value: unknown) => isText(value) && String(value).length <= 255;
const isName = (value: unknown) => isText(value) && String(value).length <= 4096;
const isCount = (value: unknown) => Number.isSafeInteger(value) && Number(value) >= 0;

/** The fields without which a file cannot be found and checked. */
const FILE_CHECKS: Checks<FileMessage> = [
  ['id', isId],
  ['fileName', isName],
  ['size', isCount],
  ['sha256', (value) => typeof value === 'string' && /^[0-9a-f]{64}$/.test(value)],
];

/** The fields that a record's command is told. */
const RECORD_CHECKS: Checks<RecordMessage> = [
  ['id', isId],
  ['fileId', isId],
  ['fileName', isName],
  ['index', isCount],
  ['count', isCount],
  ['line', isCount],
];

function wrongField<T>(fields: Fields, checks: Checks<T>): string | undefined {
  const wrong = checks.find(([name, isValid]) => !isValid(fields[name]));
  return wrong && `its ${wrong[0]} is missing or not valid`;
}

/** Undefined unless it is JSON. A value that is not an object has no fields. */
function parse(text: unknown): Fields | undefined {
  try {
    return typeof text === 'string' ? Object(JSON.parse(text)) : undefined;
  } catch {
    return undefined;
  }
}

/** In valid JSON, a line break is never inside a string. */
const oneLine = (json: string) => json.replace(/[\r\n][ \t\r\n]*/g, '').trim();

const isContent = ({ properties }: Message) => properties.contentType === 'application/octet-stream';

/** The headers without which `decode` could not read a copy of the message. */
export function standardHeaders(message: Message): Headers {
  const isStandard = (name: string) =>
    name === STANDARD_HEADER || (isContent(message) && Object.hasOwn(CONTENT_FIELDS, name));
  return Object.fromEntries(
    Object.entries(message.properties.headers ?? {}).filter(([name]) => isStandard(name)),
  );
}

function decodeFile(delivered: Message, standard?: Fields): ReceivedFile | string {
  const content = isContent(delivered) ? delivered.content : undefined;
  const fields = standard ?? (content ? standardHeaders(delivered) : parse(delivered.content.toString()));
  if (!fields) return 'its body is not JSON';
  const message = fields as unknown as FileMessage;
  return wrongField(fields, FILE_CHECKS) ?? { kind: 'file', message, content };
}

function decodeRecord({ content }: Message, standard?: Fields): ReceivedRecord | string {
  if (!isUtf8(content)) return 'its body is not UTF-8';
  const text = content.toString();
  const body = parse(text);
  if (!body) return 'its body is not JSON';
  const { record, ...fields } = standard ?? body;
  const wrong = wrongField(fields, RECORD_CHECKS);
  if (wrong) return wrong;
  if (!standard && record === undefined) return 'its record is missing';
  const json = standard ? `${JSON.stringify(fields).slice(0, -1)},"record":${oneLine(text)}}` : oneLine(text);
  return { kind: 'record', message: fields as unknown as ReceivedRecord['message'], json };
}

/** Returns what is wrong with a message that is not one of sweeper's. */
export function decode(delivered: Message): Received | string {
  const { type, headers } = delivered.properties;
  const header: unknown = headers?.[STANDARD_HEADER];
  const standard = parse(header);
  if (header !== undefined && !standard) return `its ${STANDARD_HEADER} header is not JSON`;
  return type === 'sweeper.record' ? decodeRecord(delivered, standard) : decodeFile(delivered, standard);
}
