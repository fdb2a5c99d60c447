import { syncFolderAsync } from '../../spool/folders';
import type { Pool } from '../../spool/pool';
import type { Unsynced } from '../../spool/task';

/**
 * Syncs folders for batches that have left it to be done while they hash. It is a group commit:
 * the batches that ask during one sync share the next.
 */
export class FolderSyncs {
  private current: Promise<void> = Promise.resolve();
  private next: { targets: Set<string>; sources: Set<string> } | undefined;

  constructor(private readonly pool: Pool) {}

  /** Resolves when the renames that have been made from `source` to `target` are on disk. */
  sync({ target, source }: Unsynced): Promise<void> {
    if (!this.next) {
      const [targets, sources] = [new Set<string>(), new Set<string>()];
      // After one failure all fail: the kernel reports a lost write only once.
      this.current = this.current.then(async () => {
        this.next = undefined;
        for (const folder of [...targets, ...sources]) await syncFolderAsync(folder);
      });
      this.next = { targets, sources };
    }
    this.next.targets.add(target);
    this.next.sources.add(source);
    return this.pool.watch(this.current);
  }
}
