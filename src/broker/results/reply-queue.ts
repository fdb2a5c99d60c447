// Finds the queue on which a ledger gets its answers. A queue has one ledger as its reader, so that none can
// take another's answers: the first to use a name has it, and any other uses a name of its own.
//
// The broker remembers the first in an exchange, `<name>.owner`, through which nothing is ever sent. Its one
// argument is that ledger's own name, and a declare with another is refused. It is deleted with the queue.
import { codeOf } from '../../core/errors';
import type { ReplyQueue } from '../../core/route';
import type { Link } from '../connection';
import { ensureQueue, replyQueueArguments } from '../topology';

export interface OpenReplyQueue {
  queue: string;
  /** This account could not mark it as taken, so it may hold the answers of other ledgers. */
  mayBeShared: boolean;
}

/** Throws the broker's refusal. */
export async function openReplyQueue(connection: Link, spec: ReplyQueue): Promise<OpenReplyQueue> {
  const { name, own, queue, declare } = spec;
  await ensureQueue(connection, queue, declare, replyQueueArguments(spec.queueType));
  if (queue === own || !declare) return { queue, mayBeShared: queue !== own };
  try {
    await connection.withChannel(async (channel) => {
      const mark = { durable: true, autoDelete: true, internal: true, alternateExchange: own };
      await channel.assertExchange(`${name}.owner`, 'fanout', mark);
      await channel.bindQueue(name, `${name}.owner`, '');
    });
    return { queue, mayBeShared: false };
  } catch (error) {
    if (codeOf(error) === 403) return { queue, mayBeShared: true };
    if (codeOf(error) !== 406) throw error;
    return openReplyQueue(connection, { ...spec, queue: own });
  }
}
