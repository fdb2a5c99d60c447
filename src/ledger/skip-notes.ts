// A holder frozen in the middle of a transaction blocks every write to the ledger. A run skipped
// then leaves a note beside the ledger, and the next run to get the lock enters it.
import { appendFileSync, existsSync, readFileSync, renameSync, rmSync } from 'node:fs';
import type { Trigger } from '../core/run';
import { explain } from './errors';

const notesPath = (ledgerPath: string) => `${ledgerPath}.skipped`;

export function leaveSkipNote(ledgerPath: string, trigger: Trigger, startedAt: number): void {
  try {
    appendFileSync(notesPath(ledgerPath), `${trigger} ${startedAt}\n`);
  } catch (error) {
    throw explain(error, ledgerPath);
  }
}

export function takeSkipNotes(ledgerPath: string): { trigger: Trigger; startedAt: number }[] {
  const path = notesPath(ledgerPath);
  if (!existsSync(path)) return [];
  const taken = `${path}.taken`;
  renameSync(path, taken);
  const notes = [...readFileSync(taken, 'utf8').matchAll(/^(\w+) (\d+)\n/gm)];
  rmSync(taken);
  return notes.map((note) => ({ trigger: note[1] as Trigger, startedAt: Number(note[2]) }));
}
