import { foldName } from './names';

/** A run of digits becomes its length and its digits, so that comparing text compares numbers of any size. */
const sortKey = (name: string) =>
  foldName(name).replace(
    /0*(\d+)/g,
    (_, digits: string) => `0${String.fromCharCode(digits.length)}${digits}`,
  );

export const compareText = (left = '', right = ''): number => (left < right ? -1 : Number(left > right));

/**
 * Compares indexes into `names`: `m2` before `m10`, in any case and whatever the locale. Only the very
 * same name compares as equal.
 */
export function naturalOrder(names: readonly string[]): (a: number, b: number) => number {
  const keys = names.map(sortKey);
  return (a, b) => compareText(keys[a], keys[b]) || compareText(names[a], names[b]);
}
