// Finds the queue on which a ledger gets its answers. Each ledger is to have one to itself: the first to use
// a name has it, and any other uses a name of its own.
//
// The broker remembers the first in an exchange, `<name>.owner`, through which nothing is ever sent. Its one
// argument is that ledger's own name, and a declare with another is refused. It is deleted with the queue.
import { codeOf } from '../../core/errors';
import type { ReplyQueue } from '../../core/route';
import type { Connection } from '../connection';
import { ensureQueue, replyQueueArguments } from '../topology';

/** Returns `spec` with the queue to use. Throws the broker's refusal. */
export async function openReplyQueue(connection: Connection, spec: ReplyQueue): Promise<ReplyQueue> {
  const { name, own, queue, declare } = spec;
  await ensureQueue(connection, queue, declare, replyQueueArguments(spec.queueType));
  if (queue === own || !declare) return spec;
  try {
    await connection.withChannel(async (channel) => {
      const mark = { durable: true, autoDelete: true, internal: true, alternateExchange: own };
      await channel.assertExchange(`${name}.owner`, 'fanout', mark);
      await channel.bindQueue(name, `${name}.owner`, '');
    });
  } catch (error) {
    if (codeOf(error) === 406) return openReplyQueue(connection, { ...spec, queue: own });
    if (codeOf(error) !== 403) throw error;
  }
  return spec;
}
