// Lets the files of a route with a key template through, key by key. Only a message shows whether a key
// is bound, and by then its file is in `read`, where it stays pending. So a key is tried with a few files
// first, and no more keys are tried than could stay pending within the window.

/** `later`: ask again once a batch has ended. */
export type Admission = 'yes' | 'no' | 'later';

const MAX_TRIAL_FILES = 16;
/** With a key for each file, there is no use in remembering them all. */
const MAX_CONFIRMED_KEYS = 20_000;

export class KeyGate {
  private readonly confirmed = new Set<string>();
  private readonly refused = new Set<string>();
  private refusedFiles = 0;
  /** The number of files under way for each key that is not known to be bound. */
  private readonly trials = new Map<string, number>();
  private trialFiles = 0;

  constructor(private readonly window: number) {}

  get isFull(): boolean {
    return this.refusedFiles >= this.window;
  }

  get refusedKeys(): number {
    return this.refused.size;
  }

  isRefused(key: string): boolean {
    return this.refused.has(key);
  }

  isClosedTo(key: string): boolean {
    return this.refused.has(key) || (this.isFull && !this.confirmed.has(key));
  }

  admit(key: string): Admission {
    if (this.isClosedTo(key)) return 'no';
    if (this.confirmed.has(key)) return 'yes';
    const files = this.trials.get(key) ?? 0;
    const isKeyBusy = files >= Math.min(MAX_TRIAL_FILES, Math.ceil(this.window / 16));
    if (isKeyBusy || this.refusedFiles + this.trialFiles >= this.window) return 'later';
    this.trials.set(key, files + 1);
    this.trialFiles++;
    return 'yes';
  }

  /** A file that was admitted is no longer under way, however it fared. */
  leave(key: string): void {
    const files = this.trials.get(key);
    if (!files) return;
    if (files > 1) this.trials.set(key, files - 1);
    else this.trials.delete(key);
    this.trialFiles--;
  }

  noteConfirmed(key: string): void {
    if (this.confirmed.size === MAX_CONFIRMED_KEYS) this.confirmed.clear();
    this.confirmed.add(key);
  }

  noteRefused(key: string): void {
    this.refused.add(key);
    this.refusedFiles++;
  }
}
