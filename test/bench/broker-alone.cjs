// The floor: the same messages, persistent and confirmed, with no files and no ledger.
const { randomUUID } = require('node:crypto');
const amqp = require('amqplib');

const WINDOW = 2048;

function fileMessage(dir, index) {
  const name = `${String(index).padStart(18, '0')}.txt`;
  const place = { fileName: name, originalName: name, path: `${dir}/read/${name}` };
  return { id: randomUUID(), ...place, size: 1024, sha256: 'f'.repeat(64), modifiedAt: new Date(), runId: 1 };
}

const fileId = randomUUID();

function recordMessage(index, count) {
  const record = {
    order: `${index}`,
    sku: `SKU-${index % 9973}`,
    qty: '7',
    price: '249.95',
    city: 'Rotterdam',
  };
  const names = { fileName: 'orders.csv', originalName: 'orders.csv' };
  return { id: randomUUID(), fileId, ...names, index, count, line: index + 1, record };
}

async function main(dir, url, queue, count, kind = 'files') {
  const connection = await amqp.connect(url, { noDelay: true });
  const channel = await connection.createConfirmChannel();
  let next = 0;
  async function work() {
    while (next < Number(count)) {
      const message = kind === 'files' ? fileMessage(dir, ++next) : recordMessage(++next, Number(count));
      const options = {
        persistent: true,
        mandatory: true,
        messageId: message.id,
        type: kind === 'files' ? 'sweeper.file' : 'sweeper.record',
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
