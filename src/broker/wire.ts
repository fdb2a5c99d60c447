// How a file's message is laid out in AMQP, in both directions.
import type { Options } from 'amqplib';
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

/** One JSON line. The bytes of a `content` message are added in base64. */
export function toLine({ message, content }: Envelope): string {
  const fields = content ? { ...message, content: Buffer.from(content).toString('base64') } : message;
  return `${JSON.stringify(fields)}\n`;
}
