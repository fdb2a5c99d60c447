// How a message is laid out in AMQP, and on stdout.
import type { Options } from 'amqplib';
import type { Envelope } from '../core/envelope';
import type { Route } from '../core/route';

export function propertiesOf(
  { id, type, body, headers }: Envelope,
  { priority, ttl }: Route,
  replyTo?: string,
): Options.Publish {
  return {
    persistent: true,
    mandatory: true,
    messageId: id,
    type,
    appId: 'sweeper',
    timestamp: Math.floor(Date.now() / 1000),
    contentType: typeof body === 'string' ? 'application/json' : 'application/octet-stream',
    headers,
    priority,
    expiration: ttl,
    replyTo,
    correlationId: replyTo && id,
  };
}

export const bytesOf = ({ body }: Envelope): Buffer =>
  typeof body === 'string' ? Buffer.from(body) : Buffer.from(body.buffer, body.byteOffset, body.length);

/** One JSON line: the body, or the headers of a `content` message with its bytes in base64. */
export function toLine(envelope: Envelope): string {
  const { body, headers } = envelope;
  return `${typeof body === 'string' ? body : JSON.stringify({ ...headers, content: bytesOf(envelope).toString('base64') })}\n`;
}
