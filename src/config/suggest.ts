import { distance } from 'fastest-levenshtein';

const fold = (word: string) => word.toLowerCase().replace(/[-_]/g, '');

/** The choice that `word` is most likely a slip for. */
export function nearest(word: string, choices: readonly string[]): string | undefined {
  const ranked = choices.map((choice) => ({ choice, edits: distance(fold(word), fold(choice)) }));
  const best = ranked.sort((a, b) => a.edits - b.edits)[0];
  return best && best.edits <= Math.max(2, word.length / 4) && best.edits < word.length
    ? best.choice
    : undefined;
}

/** A sentence to start a hint with, or nothing. */
export function suggestion(word: string, choices: readonly string[]): string {
  const choice = nearest(word, choices);
  return choice ? `Did you mean ${choice}? ` : '';
}
