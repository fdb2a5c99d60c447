// Parses YAML into plain nodes that know their line. Every scalar stays text, so that a value means
// the same here as in a flag. No error quotes the file: the line might hold a password.
import {
  type Document,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  type Node as YamlNode,
} from 'yaml';
import { Fault } from '../core/errors';

export type Node = {
  where: string;
} & ( // `comment` follows an unquoted or missing value on its line, and starts with its #.
  | { is: 'text'; text: string; comment?: string; literal?: string; isMissing?: boolean }
  | { is: 'list'; items: Node[] }
  | { is: 'map'; entries: Entry[] }
);

export interface Entry {
  key: string;
  where: string;
  value: Node;
}

/** Far more than any real config has, aliases expanded. */
const MAX_NODES = 20_000;
const MAX_DEPTH = 32;
const MAX_ALIASES = 1000;

const QUOTE_IT = 'Put a value that starts with *, {, @ or % in quotes, such as "*.txt" or "{name}.done".';

/** For the mistakes that YAML reports only further on, which is why several lines are looked at. */
function likelyMistake(lines: string[]): string | undefined {
  if (lines.some((line) => line.startsWith('```'))) return 'Remove the ``` lines around the settings.';
  if (lines.some((line) => /^[\w\s.-]*:\u00a0/.test(line)))
    return 'A colon here has a no-break space after it, as copied from a web page. Type a plain space.';
  const code = lines.filter((line) => !/^\s*#/.test(line)).join('\n');
  if (/[[,:]\s*#[^\n]*[\]}]\s*$/m.test(code))
    return 'YAML reads an unquoted # as a comment. Put the value in quotes, such as "#recycle".';
  if (/(:|-)\s+[[{][^"'\n]*\$\{/.test(code))
    return 'Inside [ ] or { }, put a value that has a variable in quotes.';
  return undefined;
}

function syntaxFault(code: string, where: string, lines: string[]): Fault {
  const line = lines.at(-1) ?? '';
  const causes: Record<string, [string, string]> = {
    TAB_AS_INDENT: ['is indented with a tab', 'Indent with spaces.'],
    MULTIPLE_DOCS: ['starts a second document', 'Keep all settings in one document.'],
  };
  const general = /(:|^\s*-)\s+\[?[*{@%]/.test(line)
    ? QUOTE_IT
    : 'Write "key: value" on each line, and check the indentation and quotes.';
  const [cause, hint] = causes[code] ?? [
    `is not valid YAML (${code.toLowerCase().replaceAll('_', ' ')})`,
    likelyMistake(lines.slice(-3)) ?? general,
  ];
  return new Fault('usage', `${where}: this line ${cause}`, hint);
}

/** For the settings that keep YAML's types: an unquoted number, boolean or null, as JSON. */
function literalOf(plain: string): string | undefined {
  if (/^(~|null|true|false)$/i.test(plain)) return plain === '~' ? 'null' : plain.toLowerCase();
  return /^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$/.test(plain) ? plain : undefined;
}

/** `<<: *a` or `<<: [*a, *b]` supplies the keys that the map does not set itself. The first to have one wins. */
function withMerged(entries: Entry[]): Entry[] {
  const own = entries.filter(({ key }) => key !== '<<');
  const merged: Entry[] = [];
  for (const { where, value } of entries.filter(({ key }) => key === '<<')) {
    for (const source of value.is === 'list' ? value.items : [value]) {
      if (source.is === 'text' && !source.text) continue;
      if (source.is !== 'map')
        throw new Fault(
          'usage',
          `${where}: << takes a map of keys to add`,
          'Write <<: *name, or <<: [*one, *other].',
        );
      const taken = new Set([...own, ...merged].map(({ key }) => key));
      merged.push(...source.entries.filter(({ key }) => !taken.has(key)));
    }
  }
  return [...merged, ...own];
}

/**
 * A config is mostly comments, and the parser takes its time over each. So adjacent ones become one, which moves
 * no offset. Inside quotes, YAML folds such a line break into a space too, unless a blank or a backslash ends the line.
 * A line that starts with `#text` is not joined, since it changes the indentation that the parser expects next.
 */
const joinComments = (source: string) => source.replace(/(?<=^|\n)(#(?:.*[^\s\\])?)\n(?=#\s)/g, '$1 ');

export function parseYaml(source: string, path: string): Node {
  const lines = new LineCounter();
  lines.addNewLine(0);
  for (let at = source.indexOf('\n'); at >= 0; at = source.indexOf('\n', at + 1)) lines.addNewLine(at + 1);
  const lineAt = (offset: number) => lines.linePos(offset).line;
  const tooComplex = () =>
    new Fault(
      'usage',
      `${path} is nested too deeply, or its aliases expand too far`,
      'Write the settings out plainly.',
    );

  let document: Document;
  try {
    document = parseDocument(joinComments(source), {
      schema: 'failsafe',
      prettyErrors: false,
      uniqueKeys: false,
    });
  } catch {
    throw tooComplex();
  }
  const [error] = document.errors;
  if (error?.code === 'RESOURCE_EXHAUSTION') throw tooComplex();
  if (error)
    throw syntaxFault(
      error.code,
      `${path}:${lineAt(error.pos[0])}`,
      source.split('\n').slice(0, lineAt(error.pos[0])),
    );

  const seen = { nodes: 0, aliases: 0 };
  const targets = new Map<unknown, unknown>();
  const convert = (node: unknown, fallback: string, depth: number): Node => {
    if (++seen.nodes > MAX_NODES || depth > MAX_DEPTH) throw tooComplex();
    const offset = (node as YamlNode | null)?.range?.[0];
    const where = offset === undefined ? fallback : `${path}:${lineAt(offset)}`;
    if (isAlias(node)) {
      if (++seen.aliases > MAX_ALIASES) throw tooComplex();
      if (!targets.has(node)) targets.set(node, node.resolve(document));
      if (!targets.get(node))
        throw new Fault('usage', `${where}: YAML reads a leading * as an alias`, QUOTE_IT);
      return convert(targets.get(node), where, depth + 1);
    }
    if (isSeq(node)) {
      const items = node.items.map((item) => convert(item, where, depth + 1));
      // Between brackets, a `#recycle,` that follows a comma leaves no item behind.
      const lost =
        node.flow &&
        /[[,][ \t]+(#[^\s#]\S*,)/.exec(
          source.slice(offset, node.range?.[1]).replace(/"[^"\n]*"|'[^'\n]*'|#\s.*/g, '_'),
        );
      if (lost) items.push({ is: 'text', where, text: '', comment: lost[1] });
      return { is: 'list', where, items };
    }
    if (isMap(node)) {
      const entries = node.items.map((pair) => {
        const key = convert(pair.key, where, depth + 1);
        return {
          key: key.is === 'text' ? key.text.trim() : '?',
          where: key.where,
          value: convert(pair.value, key.where, depth + 1),
        };
      });
      return { is: 'map', where, entries: withMerged(entries) };
    }
    const text =
      isScalar(node) && !(node.type === 'PLAIN' && /^(~|null)$/.test(String(node.value)))
        ? String(node.value ?? '')
        : '';
    if (text.includes('\ufffd'))
      throw new Fault('usage', `${where}: this line is not UTF-8`, 'Save the file as UTF-8.');
    if (text.includes('\0'))
      throw new Fault('usage', `${where}: this line holds a NUL character`, 'Remove it.');
    if (/^[\u201c\u2018\u201e].*[\u201c\u201d\u2019]$/.test(text)) {
      throw new Fault('usage', `${where}: this value is in typographic quotes`, 'Use plain quotes (").');
    }
    const end = isScalar(node) && node.type === 'PLAIN' && text === node.value ? node.range?.[1] : undefined;
    const comment = end === undefined ? undefined : /^[ \t]*(#.*)/.exec(source.slice(end))?.[1];
    const plain = isScalar(node) ? (node.type === 'PLAIN' ? String(node.value ?? '') : undefined) : '';
    return { is: 'text', where, text, comment, literal: plain && literalOf(plain), isMissing: plain === '' };
  };
  return convert(document.contents, `${path}:1`, 0);
}
