// Turns a setting's text into its value, with errors that say where the text came from.
import { Fault } from '../core/errors';
import { type Key, settingOf } from './settings';

/**
 * Puts the origin of a value in front of its fault: "sweeper.yaml:3: settle cannot be ...". A value that
 * came from a variable may be a secret, and is not quoted.
 */
export function withOrigin<T>(where: string, parse: () => T, isExpanded = false): T {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    const hides = isExpanded && error.message.includes('"');
    throw new Fault(
      'usage',
      `${where} ${hides ? 'is not valid once its variables are expanded' : error.message}`,
      error.hint,
    );
  }
}

/** `texts` has several items where a flag was repeated or YAML gave a list. */
export function parseSetting(
  key: Key,
  texts: string[],
  base: string,
  where: string,
  isExpanded = false,
): unknown {
  const { kind } = settingOf(key);
  return withOrigin(
    where,
    () => {
      const items = (kind.split ? texts.flatMap(kind.split) : texts.slice(-1))
        .map((item) => (kind.keepsSpace ? item : item.trim()))
        .filter(Boolean);
      if (items[0] === undefined) throw new Fault('usage', 'is empty', 'Give it a value, or leave it out.');
      return kind.split ? items.flatMap((item) => kind.parse(item, base)) : kind.parse(items[0], base);
    },
    isExpanded,
  );
}
