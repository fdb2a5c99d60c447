// The worker's view of `read`. It tells a fault of one file, which costs that message a try, from a fault
// of the whole folder, which stops the worker: otherwise every message would be dead-lettered in turn.
import { join } from 'node:path';
import type { Failure } from '../broker/consume/headers';
import { Fault } from '../core/errors';
import type { FileMessage } from '../core/message';
import { Ledger } from '../ledger/ledger';
import { inspectFolder, verify } from '../spool/verify';
import { OUTSIDE_READ } from './job';

const KEPT = 'The messages stay in the queue.';

export type FileFinder = Pick<ReadFolder, 'check' | 'locate'>;

export class ReadFolder {
  /** The folder in which this worker first found a file. */
  private knownInode: Promise<number | undefined> | undefined;

  /** `isExpected`: the config shows that the messages will need the folder. */
  constructor(
    private readonly path: string,
    private readonly state: string,
    private readonly isExpected: boolean,
  ) {}

  /** Throws if it is clear without seeing a message that the folder will be missed. */
  async check(): Promise<void> {
    if (this.isExpected) await this.require();
  }

  /** The path of the message's file, if it is there and intact. */
  async locate(message: FileMessage, abort: AbortSignal): Promise<string | Failure> {
    const found = await verify(this.path, message, abort);
    if (found.is === 'outside') return OUTSIDE_READ;
    if (found.is === 'intact') {
      this.knownInode ??= inspectFolder(this.path).then(
        (folder) => folder?.inode,
        () => undefined,
      );
      return join(this.path, message.fileName);
    }
    const { inode, isEmpty } = await this.require();
    if (isEmpty && !(await this.hasHeldFiles(inode))) {
      throw new Fault(
        'usage',
        `The folder ${this.path} is empty, like a mount point without its volume`,
        `Mount it, or set --read or --dir. If its files really are gone, put any file in it. ${KEPT}`,
      );
    }
    // Worth retrying: a network mount can lag behind the message.
    return { error: found.reason };
  }

  private async require(): Promise<{ inode: number; isEmpty: boolean }> {
    const folder = await inspectFolder(this.path);
    if (folder) return folder;
    throw new Fault(
      'usage',
      `The folder ${this.path} does not exist`,
      `Mount it, or set --read or --dir. ${KEPT}`,
    );
  }

  private async hasHeldFiles(inode: number): Promise<boolean> {
    if (inode === (await this.knownInode)) return true;
    return inode === (await Ledger.read(this.state, (ledger) => ledger.readIdentity));
  }
}
