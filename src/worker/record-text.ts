// Finds the text of a message's `record` without parsing it, so that its numbers keep every digit.

/** The place just after the string that opens at `start`. */
function endOfString(json: string, start: number): number {
  let at = start + 1;
  while (json[at] !== '"') at += json[at] === '\\' ? 2 : 1;
  return at + 1;
}

/** `json` must be a valid JSON object. Of a field that is there twice the last counts, as in `JSON.parse`. */
export function recordText(json: string): string {
  let found = '';
  let name: string | undefined;
  let valueStart = 0;
  for (let at = 0, depth = 0; at < json.length; at++) {
    const char = json[at];
    if (char === '"') {
      const end = endOfString(json, at);
      name ??= JSON.parse(json.slice(at, end));
      at = end - 1;
    } else if (depth === 1 && char === ':') valueStart = at + 1;
    else if (depth === 1 && (char === ',' || char === '}')) {
      if (name === 'record') found = json.slice(valueStart, at);
      name = undefined;
    } else if (char === '{' || char === '[') depth++;
    else if (char === '}' || char === ']') depth--;
  }
  return found.trim();
}
