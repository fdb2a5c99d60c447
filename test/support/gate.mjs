// A TCP relay on loopback that passes on only as many of the client's bytes as it has been allowed.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

export async function startGate(serverPort) {
  const sockets = [];
  let [allowed, passed, held] = [0, 0, Buffer.alloc(0)];
  let upstream;
  const pass = () => {
    const part = held.subarray(0, allowed - passed);
    if (!part.length) return;
    upstream.write(part);
    passed += part.length;
    held = held.subarray(part.length);
  };
  const relay = createServer({ noDelay: true }, (client) => {
    upstream = connect({ port: serverPort, host: '127.0.0.1', noDelay: true });
    sockets.push(client, upstream);
    upstream.on('error', () => client.destroy()).pipe(client);
    client
      .on('error', () => upstream.destroy())
      .on('end', () => upstream.end())
      .on('data', (bytes) => {
        held = Buffer.concat([held, bytes]);
        pass();
      });
  });
  relay.maxConnections = 1;
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  return {
    port: relay.address().port,
    /** `total` counts from the start of the connection. */
    allow(total) {
      allowed = total;
      pass();
    },
    close() {
      for (const socket of sockets) socket.destroy();
      relay.close();
    },
  };
}
