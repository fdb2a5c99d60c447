import { Fault } from '../core/errors';
import type { QueueSpec } from '../core/route';
import type { Connection } from './connection';
import { brokerReason, channelRefusal, isChannelError } from './diagnose';
import { Watchdog } from './watchdog';

/** Runs requests on a connection with a deadline, and explains their failure. */
export async function request<T>(
  connection: Connection,
  spec: QueueSpec,
  timeoutMs: number,
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await new Watchdog(timeoutMs, () => connection.abort()).watch(work);
  } catch (error) {
    if (error instanceof Fault) throw error;
    const { message, hint } = isChannelError(error)
      ? channelRefusal(`queue "${spec.queue}"`, error)
      : {
          message: `Lost the connection to ${connection.label}: ${connection.blocked ?? connection.ended ?? brokerReason(error)}`,
          hint: 'Check the broker and the network.',
        };
    throw new Fault('broker', message, hint);
  }
}
