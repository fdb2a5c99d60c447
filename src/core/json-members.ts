// Picks values out of valid JSON as the text that they are written in, since parsing would round numbers.

/** The index just past the string that starts at `start`. */
function endOfString(json: string, start: number): number {
  let at = start + 1;
  while (at < json.length && json[at] !== '"') at += json[at] === '\\' ? 2 : 1;
  return at + 1;
}

/** The members of an object by name, or of an array by position from 0. Any other value has none. */
export function membersOf(json: string): Map<string, string> {
  const members = new Map<string, string>();
  const isArray = json.startsWith('[');
  if (!isArray && !json.startsWith('{')) return members;
  let [depth, start, key] = [0, 1, ''];
  for (let at = 1; at < json.length; at++) {
    const char = json[at];
    if (char === '"') at = endOfString(json, at) - 1;
    else if (char === '{' || char === '[') depth++;
    else if (depth > 0) depth -= char === '}' || char === ']' ? 1 : 0;
    else if (char === ':') [key, start] = [JSON.parse(json.slice(start, at)), at + 1];
    else if (char === ',' || char === '}' || char === ']') {
      const value = json.slice(start, at).trim();
      if (value) members.set(isArray ? String(members.size) : key, value);
      start = at + 1;
    }
  }
  return members;
}

/** `path` is a member's name. Failing that, each dot in it may lead into a member. */
export function memberAt(members: Map<string, string>, path: string): string | undefined {
  let found = members.get(path);
  for (let dot = path.indexOf('.'); found === undefined && dot >= 0; dot = path.indexOf('.', dot + 1)) {
    const inner = members.get(path.slice(0, dot));
    found = inner && memberAt(membersOf(inner), path.slice(dot + 1));
  }
  return found;
}

/** Whether arrays and objects are nested more than `limit` deep. */
export function isDeeperThan(text: string, limit: number): boolean {
  if (text.length <= limit) return false;
  let depth = 0;
  let inString = false;
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    if (char === '"') inString = !inString;
    else if (inString) at += char === '\\' ? 1 : 0;
    else if (char === ']' || char === '}') depth--;
    else if ((char === '[' || char === '{') && ++depth > limit) return true;
  }
  return false;
}
