// node consumer.mjs amqp://localhost /srv/drop/read
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { connect } from 'amqplib';

const [url, read] = process.argv.slice(2);
const channel = await (await connect(url)).createChannel();
await channel.prefetch(10);
await channel.consume('sweeper.files', async (delivery) => {
  const { id, fileName } = JSON.parse(delivery.content);
  const bytes = await readFile(join(read, fileName));
  console.log(id, fileName, bytes.length); // Your work, keyed by id.
  channel.ack(delivery);
});
