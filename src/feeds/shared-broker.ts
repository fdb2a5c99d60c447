// A publisher for each feed, so that each has its own channels, timeout and failure, on shared connections.

import type { BrokerAccess } from '../broker/endpoint';
import { AmqpPublisher } from '../broker/publish/amqp-publisher';
import type { Publisher } from '../broker/publish/publisher';
import { SharedConnection } from '../broker/shared-connection';
import type { Log } from '../core/log';

/** RabbitMQ allows 2,047 by default. */
const CHANNELS_IN_A_CONNECTION = 2000;

export class SharedBroker {
  private readonly connections: SharedConnection[] = [];
  private channelsLeft = 0;

  constructor(private readonly access: BrokerAccess) {}

  publisher(routes: number, log: Log): Publisher {
    // While a route is being declared, the channel that it had may still be closing.
    const channels = 2 * routes;
    let connection = this.connections.at(-1);
    if (!connection || channels > this.channelsLeft) {
      connection = new SharedConnection(this.access);
      this.connections.push(connection);
      this.channelsLeft = CHANNELS_IN_A_CONNECTION;
    }
    this.channelsLeft -= channels;
    return new AmqpPublisher(this.access, log, connection.share.bind(connection));
  }

  async close(): Promise<void> {
    await Promise.all(this.connections.map((each) => each.close()));
  }
}
