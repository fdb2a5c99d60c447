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

/** An escape, a character class, the start of a group, or one character. */
const TOKEN = /\\.|\[[!^]?\]?(?:\[:\w+:\]|[^\]/])*\]|[@?*+!]?\(|./gs;

/** picomatch reads `( | )` as a regular expression does, and drops `"`. Outside `@(a|b)` and its kin they are text. */
function escapeText(glob: string): string {
  const tokens: string[] = glob.match(TOKEN) ?? [];
  const open: { at: number; bars: number[] }[] = [];
  const syntax = new Set<number>();
  for (const [at, token] of tokens.entries()) {
    if (/^[@?*+!]?\($/.test(token)) open.push({ at, bars: [] });
    if (token === '|') open.at(-1)?.bars.push(at);
    const group = token === ')' && open.pop();
    if (group && tokens[group.at] !== '(') for (const each of [group.at, ...group.bars, at]) syntax.add(each);
  }
  return tokens
    .map((token, at) => (syntax.has(at) ? token : token.replace(/^([@?*+!]?)([()|"])$/, '$1\\$2')))
    .join('');
}

const MAX_RANGE = 10_000;
export const escapeRegExp = (text: string) => text.replace(/[\\^$.*+?()[\]{}|-]/g, '\\$&');

/** `{1..12}`, `{01..31..2}` or `{a..f}`, of which picomatch by itself gets only single characters right. */
function expandRange(...parts: unknown[]): string {
  const texts = parts.filter((part) => typeof part === 'string');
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
  return escapeRegExp(`{${texts.join('..')}}`);
}

/** Text with at most one `*`, as most globs are. These are matched without loading picomatch. */
const SIMPLE = /^([^\\*?[\]{}(|]*)(\*?)([^\\*?[\]{}(|]*)$/;

function toRegExp(glob: string): RegExp {
  const [isSimple, before = '', star, after = ''] = SIMPLE.exec(glob) ?? [];
  if (isSimple) return new RegExp(`^${escapeRegExp(before)}${star && '[^/]*'}${escapeRegExp(after)}$`, 'i');
  const picomatch: typeof import('picomatch') = require('picomatch');
  const options = { nocase: true, dot: true, posix: true, nonegate: true, fastpaths: false, expandRange };
  // `*.(csv|txt)` is plainly meant as a choice, so a glob with such a `|` also matches as one.
  const escaped = escapeText(glob);
  const readings = escaped.includes('\\|') ? [escaped, glob] : [escaped];
  // picomatch never returns from a glob that ends in the middle of a class, as `[[:digit:][:alpha:` does.
  const sourceOf = (each: string) => picomatch.makeRe(each.replace(/(\[:\w+):$/, '$1\\:'), options).source;
  return new RegExp(readings.map(sourceOf).join('|'), 'i');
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
