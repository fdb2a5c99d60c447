// The baseline: what a user would write with the same packages. 32 promises each take one file at a time.
const { createHash, randomUUID } = require('node:crypto');
const { readFile, rename, stat } = require('node:fs/promises');
const { join } = require('node:path');
const amqp = require('amqplib');
const Database = require('better-sqlite3');
const glob = require('fast-glob');

async function main(dir, url, queue) {
  const db = new Database(join(dir, 'plain.db'));
  db.pragma('journal_mode = WAL');
  db.exec('CREATE TABLE files (id TEXT, name TEXT, size INTEGER, sha256 TEXT, at INTEGER)');
  const insert = db.prepare('INSERT INTO files VALUES (?, ?, ?, ?, ?)');
  const connection = await amqp.connect(url, { noDelay: true });
  const channel = await connection.createConfirmChannel();
  const names = (await glob('*.txt', { cwd: join(dir, 'unread') })).values();

  async function work() {
    for (const name of names) {
      const [source, path] = [join(dir, 'unread', name), join(dir, 'read', name)];
      const { size, mtime } = await stat(source);
      const sha256 = createHash('sha256')
        .update(await readFile(source))
        .digest('hex');
      const message = {
        id: randomUUID(),
        fileName: name,
        originalName: name,
        path,
        size,
        sha256,
        modifiedAt: mtime,
        runId: 1,
      };
      const options = {
        persistent: true,
        mandatory: true,
        messageId: message.id,
        contentType: 'application/json',
      };
      await new Promise((resolve, reject) => {
        channel.sendToQueue(queue, Buffer.from(JSON.stringify(message)), options, (error) =>
          error ? reject(error) : resolve(),
        );
      });
      await rename(source, path);
      insert.run(message.id, name, size, sha256, Date.now());
    }
  }
  await Promise.all(Array.from({ length: 32 }, work));
  await connection.close();
}

main(...process.argv.slice(2));
