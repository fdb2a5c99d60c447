import { codeOf } from '../../core/errors';
import type { QueueSpec } from '../../core/route';
import { Connection } from '../connection';
import type { BrokerAccess } from '../endpoint';
import { request } from '../request';
import { deadQueueOf, handOver } from './retries';

/**
 * Sends dead messages back to the queues they came from, with their attempts reset, and returns how many.
 * Only those dead at the start: a running worker may be burying them again.
 */
export async function requeueDead(
  access: BrokerAccess,
  spec: QueueSpec,
  dryRun: boolean,
  signal: AbortSignal,
): Promise<number> {
  const connection = await Connection.open(access, signal);
  const ask = <T>(work: () => Promise<T>) => request(connection, spec, access.timeoutMs, work);
  const dead = deadQueueOf(spec);
  try {
    const total = await ask(() =>
      connection
        .withChannel((channel) => channel.checkQueue(dead))
        .then(
          (queue) => queue.messageCount,
          (error) => (codeOf(error) === 404 ? 0 : Promise.reject(error)),
        ),
    );
    if (dryRun) return total;
    const channel = await ask(() => connection.channel());
    let moved = 0;
    for (; moved < total && !signal.aborted; moved++) {
      const message = await ask(() => channel.get(dead));
      if (!message) break;
      // Several queues may share one dead queue.
      const { headers = {} } = message.properties;
      const home = String(headers['x-sweeper-queue'] ?? headers['x-first-death-queue'] ?? spec.queue);
      await ask(() => handOver(channel, message, home, {}));
    }
    await ask(() => channel.close());
    return moved;
  } finally {
    await connection.close();
  }
}
