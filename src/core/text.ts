/** Makes text safe for a terminal: control and direction-changing characters become escapes. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (char) => {
    const code = char.charCodeAt(0);
    const named = { '\n': '\\n', '\r': '\\r', '\t': '\\t' }[char];
    return named ?? (code > 0xff ? `\\u${code.toString(16)}` : `\\x${code.toString(16).padStart(2, '0')}`);
  });
}

/** Removes the credentials from every URL in the text. */
export const redact = (text: string): string => text.replace(/(\w:\/\/)\S*@/g, '$1***@');

export const formatCount = (count: number): string => String(count).replace(/\B(?=(\d{3})+$)/g, ',');

export const plural = (count: number, noun: string): string =>
  `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;

export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.round(Math.max(0, ms))}ms`;
  if (ms < 59_950) return `${Number((ms / 1000).toFixed(1))}s`;
  const pair = (small: number, per: number, big: string, unit: string) =>
    `${Math.floor(small / per)}${big}${small % per ? `${small % per}${unit}` : ''}`;
  const seconds = Math.round(ms / 1000);
  if (seconds < 3600) return pair(seconds, 60, 'm', 's');
  if (seconds < 86_400) return pair(Math.floor(seconds / 60), 60, 'h', 'm');
  return pair(Math.floor(seconds / 3600), 24, 'd', 'h');
}

export function formatSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))}${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

let last = { second: Number.NaN, text: '' };

/** A producer can set an mtime far beyond what a `Date` holds, so this keeps to the years 0 to 9999. */
export function iso(ms: number): string {
  const time = Math.min(Math.max(Math.round(ms), -62_167_219_200_000), 253_402_300_799_999);
  // Formatting a date is slow, and the files of a burst share their seconds.
  const second = Math.floor(time / 1000);
  if (second !== last.second) last = { second, text: new Date(time).toISOString().slice(0, -4) };
  return `${last.text}${String(time - second * 1000).padStart(3, '0')}Z`;
}
