// The queues behind a worker's queue. A retry waits in a queue whose only job is its time-to-live, and
// which dead-letters back; one queue for each delay, so that a long wait never holds up a short one.
import type { ConfirmChannel, Message } from 'amqplib';
import { Fault } from '../../core/errors';
import type { QueueSpec, WorkQueue } from '../../core/route';
import type { Connection } from '../connection';
import { deadLetterArguments, ensureQueue, ensureRoute, ensureWorkQueue, typeArgument } from '../topology';

export const deadQueueOf = (spec: QueueSpec): string => spec.deadLetter ?? `${spec.queue}.dead`;
export const retryQueueOf = (spec: QueueSpec, delayMs: number): string => `${spec.queue}.retry.${delayMs}ms`;

export async function ensureWorkerQueues(
  connection: Connection,
  spec: WorkQueue,
  delays: number[],
): Promise<void> {
  const type = typeArgument(spec.queueType);
  // Only a quorum queue can promise not to lose what it dead-letters.
  const safely =
    spec.queueType === 'quorum'
      ? { 'x-dead-letter-strategy': 'at-least-once', 'x-overflow': 'reject-publish' }
      : {};
  await ensureWorkQueue(connection, spec);
  // A queue that was deleted has lost its bindings too.
  for (const route of spec.feeds) await ensureRoute(connection, route);
  await ensureQueue(connection, deadQueueOf(spec), spec.declare, type);
  for (const delay of delays) {
    const waiting = { ...type, ...safely, ...deadLetterArguments(spec.queue), 'x-message-ttl': delay };
    await ensureQueue(connection, retryQueueOf(spec, delay), spec.declare, waiting);
  }
}

/** Headers that tell of a message's past. Each hand-over starts them afresh. */
const HISTORY = /^x-(sweeper-|death$|first-death-|last-death-|delivery-count$|acquired-count$)/;

/** Moves a message to another queue: the copy is confirmed before the original is acknowledged. */
export async function handOver(
  channel: ConfirmChannel,
  message: Message,
  queue: string,
  notes: object,
): Promise<void> {
  // An expiry would lose it, and the broker checks userId against this connection's user.
  const { expiration: _expiration, userId: _userId, headers = {}, ...properties } = message.properties;
  const kept = Object.entries(headers).filter(
    ([name]) => !HISTORY.test(name) && name !== 'CC' && name !== 'BCC',
  );
  let returned = false;
  const onReturn = (back: Message) => {
    returned ||= back.fields.routingKey === queue;
  };
  const publish = (all: object) =>
    new Promise<unknown>((resolve) => {
      channel.publish(
        '',
        queue,
        message.content,
        { ...properties, headers: all, persistent: true, mandatory: true },
        resolve,
      );
    });

  channel.on('return', onReturn);
  // amqplib throws on headers it cannot encode again. The message matters more than they do.
  const error = await publish({ ...Object.fromEntries(kept), ...notes })
    .catch(() => publish(notes))
    .finally(() => channel.off('return', onReturn));
  if (error || returned) {
    throw new Fault(
      'broker',
      `The broker did not take a message for queue "${queue}"`,
      'Check that the queue exists and is not full.',
    );
  }
  channel.ack(message);
}
