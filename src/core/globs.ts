// The one meaning of a glob, for every setting and command that takes one. docs/configuration.md,
// under "Globs", states it.
import { baseOf, isPlain, toGlobSafe } from './names';

export type Matcher = (name: string) => boolean;

export interface Glob {
  /** As it was written. */
  text: string;
  /** It starts with `!`, which `matches` leaves aside. */
  negated: boolean;
  /** Takes what `comparable` returns. A folder's name ends in `/`. */
  matches: Matcher;
}

/** One Unicode form, and nothing that globs mistreat. */
export const comparable = (name: string): string =>
  isPlain(name) ? name : toGlobSafe(name.normalize('NFC'));

const MAX_RANGE = 10_000;
export const escapeRegExp = (text: string) => text.replace(/[\\^$.*+?()[\]{}|-]/g, '\\$&');

/** `{1..12}`, `{01..31..2}` or `{a..f}`, of which picomatch by itself gets only single characters right. */
function sourceOfRange(range: string): string {
  const texts = range.slice(1, -1).split('..');
  const [from = '', to = '', by = '1'] = texts;
  const [first, span] = [Number(from), Number(to) - Number(from)];
  if (texts.every((text) => /^\d+$/.test(text)) && Math.abs(span) <= MAX_RANGE) {
    const step = Number(by) || 1;
    const width = /^0\d/.test(from) || /^0\d/.test(to) ? Math.max(from.length, to.length) : 0;
    const numbers = Array.from({ length: Math.floor(Math.abs(span) / step) + 1 }, (_, index) =>
      String(first + Math.sign(span) * index * step).padStart(width, '0'),
    );
    return `(?:${numbers.join('|')})`;
  }
  if (texts.length === 2 && from.length === 1 && to.length === 1)
    return `[${texts.sort().map(escapeRegExp).join('-')}]`;
  return escapeRegExp(range);
}

function compile(glob: string, strictSlashes = false): string {
  const picomatch: typeof import('picomatch') = require('picomatch');
  return picomatch.makeRe(glob, { dot: true, posix: true, nonegate: true, fastpaths: false, strictSlashes })
    .source;
}

/** What picomatch makes of a glob that it cannot compile. */
const NOTHING = '$^';

function sourceOfClass(token: string, asRegExp: boolean): string {
  // Without strict slashes, a class at the end of a glob may be followed by a `/`.
  const source = compile(asRegExp ? token : token.replace(/\\(\w)/g, '$1'), true);
  return source === NOTHING ? escapeRegExp(token) : source.slice(1, -1);
}

/** An escape, a character class, a range, the start of a group, two dots, or one character. */
const TOKEN = /\\.|\[[!^]?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]|\{[^{},\\]*\.\.[^{},\\]*\}|[@?*+!]?\(|\.\.|./gs;

/**
 * The positions of the brackets and bars that make a group: `{a,b}`, or `@(a|b)` and its kin. The others
 * are text. With `asRegExp`, `(a|b)` and `a|b` are groups too.
 */
function findGroups(tokens: string[], asRegExp: boolean): Set<number> {
  const open: { at: number; closer: string; dividers: number[] }[] = [];
  const found = new Set<number>();
  for (const [at, token] of tokens.entries()) {
    const closer = '|)'.includes(token) ? ')' : '}';
    const depth = open.findLastIndex((each) => each.closer === closer);
    const group = open[depth];
    if (/^([@?*+!]?\(|\{)$/.test(token)) open.push({ at, closer: token === '{' ? '}' : ')', dividers: [] });
    else if (token === '|' || token === ',') {
      if (group) group.dividers.push(at);
      else if (asRegExp) found.add(at);
    } else if (group && token === closer) {
      open.length = depth;
      const opener = tokens[group.at];
      const isGroup = opener === '{' || (opener === '(' && asRegExp) ? group.dividers.length : opener !== '(';
      if (isGroup) for (const each of [group.at, ...group.dividers, at]) found.add(each);
    }
  }
  return found;
}

/**
 * picomatch lets the syntax of regular expressions through (`[a]+`, `@(a)?`, `\d`, `(a)`), and drops text
 * from a glob that has a range, a named class or `***`. So it is given only stars, groups and plain text.
 * All else is translated here, and passes through it as a numbered placeholder.
 */
function sourceOf(tokens: string[], asRegExp: boolean): string {
  const sources: string[] = [];
  const placeholder = (source: string) => `\uffff${sources.push(source) - 1}\uffff`;
  const groups = findGroups(tokens, asRegExp);
  const translate = (token: string): string => {
    if (token === '?') return placeholder('[^/]');
    if (asRegExp && /^\\[dsw]$/i.test(token)) return placeholder(token);
    if (token.startsWith('\\')) return placeholder(escapeRegExp(token.slice(1) || token));
    if (/^\[./s.test(token)) return placeholder(sourceOfClass(token, asRegExp));
    if (/^\{./s.test(token)) return placeholder(sourceOfRange(token));
    if (/^.\($/.test(token)) return [...token].map(translate).join('');
    return /[+"()[\]{}|\uffff]|\.\./.test(token) ? placeholder(escapeRegExp(token)) : token;
  };
  // Right after a `(`, picomatch would not see that `?(` starts a group.
  const keep = (token: string) => (token === '?(' ? placeholder('') + token : token);
  const isRepeat = (at: number) => {
    const before = tokens[at - 1] ?? '';
    const isGroupEnd = groups.has(at - 1) && /^[)}]$/.test(before);
    return asRegExp && tokens[at] === '+' && (isGroupEnd || /^([[{].|\\[dsw])/is.test(before));
  };
  const glob = tokens
    .map((token, at) => (groups.has(at) ? keep(token) : isRepeat(at) ? placeholder('+') : translate(token)))
    .join('');
  return compile(glob.replace(/\*{3,}(?!\()/g, '*')).replace(
    /\uffff(\d+)\uffff/g,
    (_, index) => sources[index] ?? '',
  );
}

/** Text with at most one `*`, as most globs are. These are matched without loading picomatch. */
const SIMPLE = /^([^\\*?[\]{}(|]*)(\*?)([^\\*?[\]{}(|]*)$/;

function toRegExp(glob: string): RegExp {
  const [isSimple, before = '', star, after = ''] = SIMPLE.exec(glob) ?? [];
  if (isSimple) return new RegExp(`^${escapeRegExp(before)}${star && '[^/]*'}${escapeRegExp(after)}$`, 'i');
  const tokens: string[] = glob.match(TOKEN) ?? [];
  // `*.(csv|txt)`, `[0-9]+` and `\d` are most likely meant as in a regular expression, so they also match that way.
  const readings = /\||[\])}]\+|\\[dsw]/i.test(glob) ? [false, true] : [false];
  return new RegExp(readings.map((asRegExp) => sourceOf(tokens, asRegExp)).join('|'), 'i');
}

export function parseGlob(text: string): Glob {
  const negated = /^![^(]/.test(text);
  const body = text
    .slice(Number(negated))
    .normalize('NFC')
    .replace(/\\(.)|[^\\]/gs, (all, escaped) =>
      escaped === '\\' ? toGlobSafe('\\') : escaped ? all : toGlobSafe(all),
    );
  const path = body.replace(/\/+$/, '');
  const pattern = toRegExp(path.replace(/^(\.\/)+/, '') || '/');
  const fits: Matcher = path.includes('/')
    ? (name) => pattern.test(name)
    : (name) => pattern.test(name.includes('/') ? baseOf(name) : name);
  if (path === body)
    return { text, negated, matches: (name) => fits(name.endsWith('/') ? name.slice(0, -1) : name) };
  const isInside: Matcher = (name) => {
    for (let end = name.indexOf('/'); end >= 0; end = name.indexOf('/', end + 1))
      if (fits(name.slice(0, end))) return true;
    return false;
  };
  return { text, negated, matches: isInside };
}

/** A name matches if any glob does and none that starts with `!` does. With only those, all else matches. */
export function matcher(globs: readonly string[]): Matcher {
  const parsed = globs.map(parseGlob);
  const wanted = parsed.filter((glob) => !glob.negated);
  const unwanted = parsed.filter((glob) => glob.negated);
  return (raw) => {
    const name = comparable(raw);
    const fits = (glob: Glob) => glob.matches(name);
    return (!wanted.length || wanted.some(fits)) && !unwanted.some(fits);
  };
}

/** Splits a list at its commas, but not at `\,` nor inside `{}`, `[]` or `()`. */
export function splitGlobs(list: string): string[] {
  const open: { closer: string; commas: number }[] = [];
  const commas: number[] = [];
  for (const { 0: token, index } of list.matchAll(/\\.|[,{}[\]()]/gs)) {
    const closer = { '{': '}', '[': ']', '(': ')' }[token];
    if (closer) open.push({ closer, commas: commas.length });
    else if (token === ',') commas.push(index);
    else {
      const at = open.findLastIndex((group) => group.closer === token);
      if (at >= 0) commas.length = open.splice(at)[0]?.commas ?? 0;
    }
  }
  return [-1, ...commas].map((comma, at) => list.slice(comma + 1, commas[at]));
}
