// Templates: text with {placeholders}, in which {{ and }} stand for braces. A template is parsed once, and
// values are put in afterwards, so no value is ever read as part of it.

/** Gives a placeholder's value as JSON text, which keeps every digit of a number. */
export type Lookup = (name: string) => string | undefined;

/** Why a file or a record cannot be made into a message. It goes on from "It". */
export class Unfit extends Error {}

type Part = { text: string } | { name: string };

const TOKEN = /\{\{|\}\}|\{([^{}]+)\}|[^{}]+|[{}]/g;

/** A brace that opens or closes nothing comes back as a placeholder with no name. */
export function parseTemplate(template: string): Part[] {
  return Array.from(template.matchAll(TOKEN), ([token, name]): Part => {
    if (name !== undefined || token === '{' || token === '}') return { name: name ?? '' };
    return { text: token === '{{' || token === '}}' ? token.charAt(0) : token };
  });
}

export const placeholdersOf = (template: string): string[] =>
  parseTemplate(template).flatMap((part) => ('name' in part ? [part.name] : []));

function requireValue(name: string, lookup: Lookup): string {
  const json = lookup(name);
  if (json !== undefined) return json;
  throw new Unfit(`has no value for {${name}}; correct the file or the template`);
}

function toText(json: string): string {
  if (json.startsWith('"')) return json.includes('\\') ? JSON.parse(json) : json.slice(1, -1);
  return json === 'null' ? '' : json;
}

/** `escapeValue` is applied to each value, and not to the template's own text. */
export function compileText(
  template: string,
  escapeValue: (text: string, name: string) => string = (text) => text,
): (lookup: Lookup) => string {
  const parts = parseTemplate(template);
  return (lookup) => {
    let text = '';
    for (const part of parts)
      text += 'text' in part ? part.text : escapeValue(toText(requireValue(part.name, lookup)), part.name);
    return text;
  };
}

/** Gives JSON text: a string, or the value itself if the template is one placeholder and nothing else. */
function compileValue(template: string): (lookup: Lookup) => string {
  const [first, ...rest] = parseTemplate(template);
  if (first && 'name' in first && !rest.length) return (lookup) => requireValue(first.name, lookup);
  const render = compileText(template);
  return (lookup) => JSON.stringify(render(lookup));
}

/** Cuts valid JSON into the strings that are values, and the rest without its white space. */
function splitJson(json: string): ({ json: string } | { template: string })[] {
  return Array.from(json.matchAll(/("(?:[^"\\]|\\.)*")(\s*:)?|[^"\s]+/g), ([token, string, colon]) =>
    string && !colon ? { template: JSON.parse(string) } : { json: string ? `${string}:` : token },
  );
}

/** The strings of a JSON document that are values. Keys are never templates. */
export const templatesIn = (json: string): string[] =>
  splitJson(json).flatMap((piece) => ('template' in piece ? [piece.template] : []));

export function compileJson(json: string): (lookup: Lookup) => string {
  const pieces = splitJson(json).map((piece) =>
    'json' in piece ? piece.json : compileValue(piece.template),
  );
  return (lookup) => {
    let text = '';
    for (const piece of pieces) text += typeof piece === 'string' ? piece : piece(lookup);
    return text;
  };
}
