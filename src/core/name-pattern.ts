// Takes a file's name apart by a pattern such as {partner}_{date}_*.csv. It is matched by a table and not by
// a regular expression, whose backtracking a producer's name could make endless.
import { baseOf } from './names';
import { parseTemplate } from './template';

/** `any` is a `*`. A part is one character or more. */
type Token = { is: 'char'; folded: string } | { is: 'one' } | { is: 'any' } | { is: 'part'; name: string };

export type NameParser = (originalName: string) => Record<string, string> | undefined;

const charsOf = (text: string) => [...text.normalize('NFC')];

function tokensOf(pattern: string): Token[] {
  return parseTemplate(pattern).flatMap((part): Token[] => {
    if ('name' in part) return [{ is: 'part', name: part.name }];
    return charsOf(part.text).map((char) =>
      char === '*'
        ? { is: 'any' }
        : char === '?'
          ? { is: 'one' }
          : { is: 'char', folded: char.toLowerCase() },
    );
  });
}

/** `fits[token * width + at]`: the tokens from that one on match the characters from `at` on. */
function fillTable(tokens: Token[], chars: string[]): Uint8Array {
  const width = chars.length + 1;
  const folded = chars.map((char) => char.toLowerCase());
  const fits = new Uint8Array((tokens.length + 1) * width);
  fits[fits.length - 1] = 1;
  for (let index = tokens.length - 1; index >= 0; index--) {
    const token = tokens[index] as Token;
    const [here, next] = [index * width, (index + 1) * width];
    for (let at = chars.length; at >= 0; at--) {
      const char = folded[at];
      const takes = token.is === 'char' ? char === token.folded : char !== undefined && char !== '/';
      const repeats = token.is === 'any' || token.is === 'part';
      const isFit = takes && (fits[next + at + 1] || (repeats && fits[here + at + 1]));
      fits[here + at] = isFit || (token.is === 'any' && fits[next + at]) ? 1 : 0;
    }
  }
  return fits;
}

/** Any letter case. Each part is as short as it can be. A pattern without `/` is for the base name. */
export function compileNamePattern(pattern: string): NameParser {
  const tokens = tokensOf(pattern);
  return (originalName) => {
    const chars = charsOf(pattern.includes('/') ? originalName : baseOf(originalName));
    const fits = fillTable(tokens, chars);
    if (!fits[0]) return undefined;
    const parts: [string, string][] = [];
    let at = 0;
    for (const [index, token] of tokens.entries()) {
      const start = at;
      if (token.is !== 'any') at++;
      while (!fits[(index + 1) * (chars.length + 1) + at]) at++;
      if (token.is === 'part') parts.push([token.name, chars.slice(start, at).join('')]);
    }
    return Object.fromEntries(parts);
  };
}
