// A holder frozen in the middle of a transaction blocks every write to the ledger, and where locks are
// not shared only the holder may write at all. A run skipped then leaves a note beside the ledger, and
// the next run to get the lock enters it. Each note is a file of its own, since appends can collide.
import { readdirSync, readFileSync, unlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { codeOf } from '../core/errors';
import type { Trigger } from '../core/run';
import { explain } from './errors';

export function leaveSkipNote(ledgerPath: string, trigger: Trigger, startedAt: number): void {
  try {
    writeFileSync(`${ledgerPath}.skipped.${trigger}.${startedAt}.${process.pid}`, '');
  } catch (error) {
    throw explain(error, ledgerPath);
  }
}

/** A note is its file's name. Format 2 had them as the lines of one file. */
function takeText(folder: string, name: string, prefix: string): string {
  try {
    const text = name === prefix ? readFileSync(join(folder, name), 'utf8') : name.slice(prefix.length);
    unlinkSync(join(folder, name));
    return text;
  } catch (error) {
    // A mount's cache may list a note that another run has taken.
    if (codeOf(error) === 'ENOENT') return '';
    throw error;
  }
}

export function takeSkipNotes(ledgerPath: string): { trigger: Trigger; startedAt: number }[] {
  const [folder, prefix] = [dirname(ledgerPath), `${basename(ledgerPath)}.skipped`];
  try {
    return readdirSync(folder)
      .filter((name) => name.startsWith(prefix))
      .flatMap((name) => [...takeText(folder, name, prefix).matchAll(/([a-z]+)[. ](\d+)/g)])
      .map((note) => ({ trigger: note[1] as Trigger, startedAt: Number(note[2]) }))
      .sort((a, b) => a.startedAt - b.startedAt);
  } catch (error) {
    throw explain(error, ledgerPath);
  }
}
