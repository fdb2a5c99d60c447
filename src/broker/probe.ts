// For `sweeper check`: looks at a route's destination without creating or publishing anything.
import type { Channel } from 'amqplib';
import { codeOf, Fault } from '../core/errors';
import { describeRoute, type Route } from '../core/route';
import { plural } from '../core/text';
import type { Connection } from './connection';
import { request } from './request';

/** Describes the destination, or throws what a run would find wrong with it. */
export function probeRoute(connection: Connection, route: Route, timeoutMs: number): Promise<string> {
  const destination = describeRoute(route);
  const look = async (channel: Channel) => {
    if (route.exchange) return channel.checkExchange(route.exchange).then(() => 'exists');
    const { messageCount, consumerCount } = await channel.checkQueue(route.queue);
    return `has ${plural(messageCount, 'message')} and ${plural(consumerCount, 'consumer')}`;
  };
  return request(connection, route, timeoutMs, async () => {
    try {
      return `${destination} ${await connection.withChannel(look)}`;
    } catch (error) {
      if (codeOf(error) === 403) return `${destination} cannot be inspected by this account`;
      if (codeOf(error) !== 404) throw error;
      if (!route.declare)
        throw new Fault(
          'broker',
          `${destination} does not exist`,
          'Create it on the broker, or set declare: true.',
        );
      if (route.exchange && !route.bindings.length) {
        throw new Fault(
          'broker',
          `${destination} does not exist, and would be created with no queue bound to it`,
          'Add bindings, or create and bind it on the broker.',
        );
      }
      return `${destination} will be created by the first run with work`;
    }
  });
}

/** The same for the queue that `results` names. */
export const probeReplyQueue = (connection: Connection, route: Route, timeoutMs: number): Promise<string> =>
  probeRoute(connection, { ...route, exchange: undefined, queue: route.results ?? '' }, timeoutMs);
