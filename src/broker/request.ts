import { Fault } from '../core/errors';
import type { QueueSpec } from '../core/route';
import { brokerReason, channelRefusal, isChannelError } from './diagnose';
import type { Link } from './link';
import { Watchdog } from './watchdog';

/** Runs requests on a link with a deadline, and explains their failure. */
export async function request<T>(
  link: Link,
  spec: QueueSpec,
  timeoutMs: number,
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await new Watchdog(timeoutMs, () => link.abort()).watch(work);
  } catch (error) {
    if (error instanceof Fault) throw error;
    const { message, hint } = isChannelError(error)
      ? channelRefusal(`queue "${spec.queue}"`, error)
      : {
          message: `Lost the connection to ${link.label}: ${link.blocked ?? link.ended ?? brokerReason(error)}`,
          hint: 'Check the broker and the network.',
        };
    throw new Fault('broker', message, hint);
  }
}
