// Declares what a route needs. Whatever exists is used as it is: redeclaring with other arguments
// is an error, and the operator's arguments are the ones that count.
import type { Channel } from 'amqplib';
import { codeOf } from '../core/errors';
import type { QueueSpec, QueueType, Route } from '../core/route';
import type { Connection } from './connection';

type Request = (channel: Channel) => Promise<unknown>;

/** Without `create`, a missing one throws the broker's 404. */
async function ensure(connection: Connection, check: Request, create: Request | false): Promise<void> {
  try {
    await connection.withChannel(check);
  } catch (error) {
    // From RabbitMQ 4.2.6 looking takes a permission. An account that lacks it could not create either,
    // but may well be allowed to use what exists.
    if (codeOf(error) === 403) return;
    if (codeOf(error) !== 404 || !create) throw error;
    await connection.withChannel(create);
  }
}

export function ensureQueue(
  connection: Connection,
  name: string,
  declare: boolean,
  args: object,
): Promise<void> {
  const create: Request = (channel) => channel.assertQueue(name, { durable: true, arguments: args });
  return ensure(connection, (channel) => channel.checkQueue(name), declare && create);
}

export const typeArgument = (type: QueueType | undefined): object => (type ? { 'x-queue-type': type } : {});

/** A stream would keep every answer. */
export const replyQueueArguments = (type: QueueType | undefined): object =>
  typeArgument(type === 'stream' ? 'quorum' : type);

export const deadLetterArguments = (queue: string): object => ({
  'x-dead-letter-exchange': '',
  'x-dead-letter-routing-key': queue,
});

export async function ensureWorkQueue(
  connection: Connection,
  { queue, queueType, deadLetter, declare, queueArguments = '{}' }: QueueSpec,
): Promise<void> {
  if (deadLetter && declare) await ensureQueue(connection, deadLetter, true, typeArgument(queueType));
  const wiring = deadLetter ? deadLetterArguments(deadLetter) : {};
  await ensureQueue(connection, queue, declare, {
    ...typeArgument(queueType),
    ...wiring,
    ...JSON.parse(queueArguments),
  });
}

export async function ensureRoute(connection: Connection, route: Route): Promise<void> {
  const { exchange, declare } = route;
  if (!exchange) return ensureWorkQueue(connection, route);
  const create: Request = (channel) =>
    channel.assertExchange(exchange, route.exchangeType, { durable: true });
  await ensure(connection, (channel) => channel.checkExchange(exchange), declare && create);
  for (const { queue, key } of declare ? route.bindings : []) {
    await ensureWorkQueue(connection, { ...route, queue });
    await connection.withChannel((channel) => channel.bindQueue(queue, exchange, key));
  }
}
