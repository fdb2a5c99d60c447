import { allEnded } from '../../core/async';
import { syncFolderAsync } from '../../spool/folders';
import type { Pool } from '../../spool/pool';
import type { Unsynced } from '../../spool/task';

/**
 * Syncs folders for batches that have left it to be done, so that no file thread waits for the disk.
 * It is a group commit: the batches that ask during one sync share the next.
 */
export class FolderSyncs {
  private current: Promise<unknown> = Promise.resolve();
  private next: Set<string> | undefined;

  constructor(private readonly pool: Pool) {}

  /** Resolves when the renames that have been made from `source` to `target` are on disk. */
  sync({ target, source }: Unsynced): Promise<unknown> {
    if (!this.next) {
      const folders = new Set<string>();
      // After one failure all fail: the kernel reports a lost write only once.
      this.current = this.current.then(() => {
        this.next = undefined;
        // Side by side. Syncing targets first would order nothing, since other batches rename meanwhile.
        return allEnded(Array.from(folders, syncFolderAsync));
      });
      this.next = folders;
    }
    this.next.add(target).add(source);
    return this.pool.watch(this.current);
  }
}
