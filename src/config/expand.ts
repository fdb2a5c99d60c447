// Variables in the config file's values. No error shows what a variable holds.
import { Fault } from '../core/errors';

/** Goes by the name, since a secret looks like any other text. */
const SECRET =
  /PASS(WORD|WD|PHRASE)?(_|$)|(^|_)PW(_|$)|_PWD$|SECRET|TOKEN|CREDENTIAL|(API|ACCESS|PRIVATE)_?KEY/i;

const REFERENCE = /\$\$\{|\$\{([A-Za-z_]\w*)(\}|:?[-?=+])/;

/** Each default within a default is read once more, so without a limit a file could take minutes. */
const MAX_NESTING = 16;

/** Where the brace that is open at the start of `text` closes, or -1. */
function closingBrace(text: string): number {
  let depth = 1;
  for (const { 0: brace, index } of text.matchAll(/[{}]/g)) {
    depth += brace === '{' ? 1 : -1;
    if (depth === 0) return index;
  }
  return -1;
}

/** Replaces `${NAME}`, `${NAME:-default}` and `$${`. What a variable holds is not expanded again. */
export function expand(text: string, lookUp: (name: string) => string | undefined, depth = 0): string {
  if (depth > MAX_NESTING)
    throw new Fault(
      'usage',
      `has defaults nested more than ${MAX_NESTING} deep`,
      'Use fewer variables in it.',
    );
  let done = '';
  let rest = text;
  for (let found = REFERENCE.exec(rest); found; found = REFERENCE.exec(rest)) {
    const [start, name, operator] = found;
    done += rest.slice(0, found.index);
    rest = rest.slice(found.index + start.length);
    if (!name) {
      done += '${';
      continue;
    }
    const value = lookUp(name);
    const choices = `\${${name}:-default} for a default, or $\${ for the text \${.`;
    if (operator === '}') {
      if (value === undefined)
        throw new Fault(
          'usage',
          `uses the variable ${name}, which is not set`,
          `Set it, or write ${choices}`,
        );
      done += value;
      continue;
    }
    const end = closingBrace(rest);
    if (operator !== ':-' || end < 0)
      throw new Fault('usage', `has a \${${name} that cannot be expanded`, `Write \${${name}}, ${choices}`);
    done += value || expand(rest.slice(0, end), lookUp, depth + 1);
    rest = rest.slice(end + 1);
  }
  return done + rest;
}

export const lookUpIn = (env: NodeJS.ProcessEnv) => (name: string) =>
  Object.hasOwn(env, name) ? env[name] : undefined;

/** As `expand`, but with `***` for each variable that is named like a secret, or holds one of `secrets`. */
export function expandMasked(text: string, env: NodeJS.ProcessEnv, secrets: string[]): string {
  return expand(text, (name) => {
    const value = lookUpIn(env)(name);
    return value && (SECRET.test(name) || secrets.includes(value)) ? '***' : value;
  });
}

/** A path that starts with a variable that nothing has expanded would become a folder of that name. */
export function refuseUnexpanded(path: string, source: 'file' | 'elsewhere'): void {
  const [, brace, name] = /^\s*\$(\{?)([A-Za-z_]\w*)/.exec(path) ?? [];
  if (!name || (brace && source === 'file')) return;
  const fix =
    source === 'file'
      ? `Write \${${name}} for the variable`
      : 'Write the path out, or put it in the config file, where variables in braces expand';
  throw new Fault(
    'usage',
    `starts with $${name}, which is not expanded`,
    `${fix}. For a name that starts with $, put ./ before it.`,
  );
}
