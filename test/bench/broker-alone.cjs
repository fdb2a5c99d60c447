// The floor: the same messages, persistent and confirmed, with no files and no ledger.
const { randomUUID } = require('node:crypto');
const amqp = require('amqplib');

const WINDOW = 2048;

async function main(dir, url, queue, count) {
  const connection = await amqp.connect(url, { noDelay: true });
  const channel = await connection.createConfirmChannel();
  let next = 0;
  async function work() {
    while (next < Number(count)) {
      const [id, name] = [randomUUID(), `${String(next++).padStart(18, '0')}.txt`];
      const message = {
        id,
        fileName: name,
        originalName: name,
        path: `${dir}/read/${name}`,
        size: 1024,
        sha256: 'f'.repeat(64),
        modifiedAt: new Date(),
        runId: 1,
      };
      const options = {
        persistent: true,
        mandatory: true,
        messageId: id,
        type: 'sweeper.file',
        appId: 'sweeper',
        timestamp: Math.floor(Date.now() / 1000),
        contentType: 'application/json',
      };
      await new Promise((resolve, reject) => {
        channel.sendToQueue(queue, Buffer.from(JSON.stringify(message)), options, (error) =>
          error ? reject(error) : resolve(),
        );
      });
    }
  }
  await Promise.all(Array.from({ length: WINDOW }, work));
  await connection.close();
}

main(...process.argv.slice(2));
