// A process of its own that keeps an account of every message, checking each file as its message arrives.
// It deletes the files whose name says so, as real consumers do.
import { appendFileSync, readFileSync, rmSync } from 'node:fs';
import { connect } from 'amqplib';
import { sha256, sleep } from '../support/util.mjs';

const [url, queue, account] = process.argv.slice(2);
const seen = new Set();

function hashAt(path) {
  try {
    return sha256(readFileSync(path));
  } catch (error) {
    return error.code;
  }
}

const write = (entry) => appendFileSync(account, `${JSON.stringify(entry)}\n`);

function note({ content, fields: { redelivered } }) {
  const { id, path, sha256: promised, originalName, supersedes, index, count, record } = JSON.parse(content);
  if (index) return write({ id, originalName, index, count, record, redelivered });
  const first = !seen.has(id);
  seen.add(id);
  const eaten = first && originalName.startsWith('eat-');
  // A repeat may find its file already eaten, so only the first is held to the promise.
  const found = first ? hashAt(path) : promised;
  write({ id, originalName, path, promised, found, supersedes, eaten, redelivered });
  if (eaten) rmSync(path, { force: true });
}

for (; ; await sleep(200)) {
  try {
    const connection = (await connect(url, { noDelay: true })).on('error', () => {});
    const closed = new Promise((resolve) => connection.on('close', resolve));
    const channel = (await connection.createChannel()).on('error', () => connection.close().catch(() => {}));
    await channel.prefetch(500);
    await channel.consume(queue, (message) => {
      if (!message) return;
      note(message);
      channel.ack(message);
    });
    await closed;
  } catch {
    // The broker is being restarted.
  }
}
