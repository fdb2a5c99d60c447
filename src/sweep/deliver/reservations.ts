import { type Claim, isOpen } from '../../core/claim';
import type { Folder } from '../../core/files';

/**
 * The targets of all open claims. A consumer may already have deleted such a file, and a new one must
 * not take its name while its message could be sent again.
 */
export class Reservations {
  private readonly ids: Record<Folder, Map<string, string>> = {
    unread: new Map(),
    read: new Map(),
    unknown: new Map(),
    failed: new Map(),
  };

  /** False if another claim has the target. */
  reserve({ id, to, target }: Claim): boolean {
    const owner = this.ids[to].get(target);
    if (owner === undefined) this.ids[to].set(target, id);
    return owner === undefined || owner === id;
  }

  /** Frees a claim's target once it has closed, or has got another. */
  follow(before: Claim, after: Claim): void {
    if (isOpen(after) && after.to === before.to && after.target === before.target) return;
    if (this.ids[before.to].get(before.target) === before.id) this.ids[before.to].delete(before.target);
  }
}
