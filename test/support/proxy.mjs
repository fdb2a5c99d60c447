// A TCP proxy on loopback that can cut or silence what passes through it.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

export async function startProxy(targetPort) {
  const pairs = new Set();
  let trigger;
  const proxy = {
    connections: 0,
    /** `open`; `silent` swallows everything; `mute` only what the broker says; `closed` hangs up at once. */
    mode: 'open',
    cut() {
      for (const pair of pairs) for (const socket of pair) socket.destroy();
    },
    /** Sees each piece, going either way, and may change it in place. */
    edit: (_piece) => {},
    /** Sends bytes to every client, as if from the broker. */
    inject(bytes) {
      for (const [client] of pairs) client.write(bytes);
    },
    /** Calls `action` once, before passing on the piece with which clients have sent `bytes` more. */
    after(bytes, action) {
      trigger = { bytes, action };
    },
    close() {
      proxy.cut();
      server.close();
    },
  };

  const server = createServer({ noDelay: true }, (client) => {
    proxy.connections++;
    if (proxy.mode === 'closed') return void client.destroy();
    const upstream = connect({ host: '127.0.0.1', port: targetPort, noDelay: true });
    const pair = [client, upstream];
    pairs.add(pair);
    // A stream with a hole in it is of no use, so a connection that has lost data stays that way.
    const lost = { up: false, down: false };
    client.on('data', (piece) => {
      if (trigger) trigger.bytes -= piece.length;
      if (trigger?.bytes <= 0) {
        const { action } = trigger;
        trigger = undefined;
        action();
      }
      proxy.edit(piece);
      lost.up ||= proxy.mode === 'silent';
      if (!lost.up) upstream.write(piece);
    });
    upstream.on('data', (piece) => {
      proxy.edit(piece);
      lost.down ||= proxy.mode === 'silent' || proxy.mode === 'mute';
      if (!lost.down) client.write(piece);
    });
    for (const [socket, other] of [pair, pair.toReversed()]) {
      socket.on('error', () => {});
      socket.on('close', () => {
        other.destroySoon();
        pairs.delete(pair);
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  proxy.url = `amqp://127.0.0.1:${server.address().port}`;
  return proxy;
}
