// How a file's message is laid out in AMQP, in both directions.
import type { Message, Options } from 'amqplib';
import type { FileMessage } from '../core/message';
import type { Envelope } from './publish/publisher';

export function encode({ message, content }: Envelope): { body: Buffer; options: Options.Publish } {
  return {
    body: content
      ? Buffer.from(content.buffer, content.byteOffset, content.length)
      : Buffer.from(JSON.stringify(message)),
    options: {
      persistent: true,
      mandatory: true,
      messageId: message.id,
      type: 'sweeper.file',
      appId: 'sweeper',
      timestamp: Math.floor(Date.now() / 1000),
      contentType: content ? 'application/octet-stream' : 'application/json',
      headers: content ? message : undefined,
    },
  };
}

const isText = (value: unknown) => typeof value === 'string' && /^[^\0\p{Cs}]+$/u.test(value);
const isCount = (value: unknown) => Number.isSafeInteger(value) && Number(value) >= 0;

/** The fields without which a file cannot be found and checked. */
const REQUIRED: [keyof FileMessage, (value: unknown) => boolean][] = [
  ['id', (value) => isText(value) && String(value).length <= 255],
  ['fileName', (value) => isText(value) && String(value).length <= 4096],
  ['size', isCount],
  ['sha256', (value) => typeof value === 'string' && /^[0-9a-f]{64}$/.test(value)],
];

/** Returns what is wrong with a message that is not one of sweeper's. */
export function decode({ content, properties }: Message): Envelope | string {
  const isContent = properties.contentType === 'application/octet-stream';
  let fields: Record<string, unknown> | null;
  try {
    const headers = Object.entries(properties.headers ?? {}).filter(([name]) => !name.startsWith('x-'));
    fields = isContent ? Object.fromEntries(headers) : JSON.parse(content.toString());
  } catch {
    return 'its body is not JSON';
  }
  const wrong = REQUIRED.find(([name, isValid]) => !isValid(fields?.[name]));
  if (wrong) return `its ${wrong[0]} is missing or not valid`;
  return { message: fields as unknown as FileMessage, content: isContent ? content : undefined };
}

/** One JSON line. The bytes of a `content` message are added in base64. */
export function toLine({ message, content }: Envelope): string {
  const fields = content ? { ...message, content: Buffer.from(content).toString('base64') } : message;
  return `${JSON.stringify(fields)}\n`;
}
