// Producers that keep writing, in every way that real ones do. Each drop has bytes of its own.
import {
  closeSync,
  linkSync,
  openSync,
  readdirSync,
  renameSync,
  rmSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { sha256, sleep } from '../support/util.mjs';

export class Producers {
  /** By hash: the folder it must end in, and whether the producer itself may have overwritten it. */
  drops = new Map();
  count = 0;
  writing = new Set();

  constructor(random) {
    this.random = random;
  }

  /** Drops one file into `unread`. */
  drop(unread) {
    const { random } = this;
    const serial = ++this.count;
    const content = `drop ${serial} `.repeat(1 + random.below(random() < 0.01 ? 30_000 : 100));
    const temporary = join(unread, `.${serial}`);
    const staged = (place) => {
      writeFileSync(temporary, content);
      try {
        place();
      } finally {
        rmSync(temporary, { force: true });
      }
    };
    const dice = random();
    const fate = { folder: dice < 0.05 ? 'unknown' : 'read', overwritable: dice >= 0.05 && dice < 0.1 };
    const eat = random() < 0.3 ? 'eat-' : '';

    try {
      if (dice < 0.05) staged(() => linkSync(temporary, join(unread, `other-${random.below(50)}.bin`)));
      else if (dice < 0.1)
        staged(() => renameSync(temporary, join(unread, `${eat}hot-${random.below(3)}.txt`)));
      // A link fails if the name is still there, so these reuse names without destroying a drop.
      else if (dice < 0.45)
        staged(() => linkSync(temporary, join(unread, `${eat}reused-${random.below(200)}.txt`)));
      else if (dice < 0.6) this.writeInPlace(join(unread, `${eat}slow-${serial}.txt`), content);
      else staged(() => renameSync(temporary, join(unread, `${eat}${serial}.txt`)));
      this.drops.set(sha256(content), fate);
    } catch (error) {
      if (error.code !== 'EEXIST') throw error;
    }
  }

  /** Half now, and half after a pause that is often longer than `settle`. */
  writeInPlace(path, content) {
    const fd = openSync(path, 'wx');
    writeSync(fd, content.slice(0, content.length >> 1));
    const rest = sleep(this.random.below(400)).then(() => {
      writeSync(fd, content.slice(content.length >> 1));
      closeSync(fd);
      this.writing.delete(rest);
    });
    this.writing.add(rest);
  }

  topUp(unread, backlog) {
    for (let missing = backlog - readdirSync(unread).length; missing > 0; missing--) this.drop(unread);
  }

  start(unread) {
    this.timer = setInterval(() => this.drop(unread), 25);
  }

  pause() {
    clearInterval(this.timer);
  }

  /** Resolves when no file is half written. */
  async stop() {
    this.pause();
    await Promise.all(this.writing);
  }
}
