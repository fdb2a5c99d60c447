// Checks the values of `delimiter` and `encoding`. Imports nothing, so it costs the config nothing.

const DELIMITER_NAMES = new Map([
  ['comma', ','],
  ['semicolon', ';'],
  ['tab', '\t'],
  ['\\t', '\t'],
  ['pipe', '|'],
  ['space', ' '],
]);

/** The character that the value stands for, or undefined if it cannot be a delimiter. */
export function parseDelimiter(value: string): string | undefined {
  const usable = value.length === 1 && !/["\r\n\ufeff\p{L}\p{N}\p{Cs}]/u.test(value);
  return usable ? value : DELIMITER_NAMES.get(value.toLowerCase());
}

const numbered = (prefix: string, numbers: number[]) => numbers.map((number) => `${prefix}${number}`);

export const ENCODINGS: readonly string[] = [
  ...['utf-8', 'utf-16le', 'utf-16be'],
  ...numbered('windows-', [874, 1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 1258]),
  ...numbered('iso-8859-', [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 13, 14, 15, 16]),
  ...numbered('cp', [437, 737, 775, 850, 852, 855, 857, 858, 860, 861, 862, 863, 865, 866, 869]),
  ...['koi8-r', 'koi8-u', 'macintosh', 'shift_jis', 'euc-jp', 'euc-kr', 'gbk', 'gb18030', 'big5'],
];

const ALIASES = new Map([
  ['latin1', 'iso-8859-1'],
  ['latin2', 'iso-8859-2'],
  ['latin9', 'iso-8859-15'],
  ['macroman', 'macintosh'],
  ['sjis', 'shift_jis'],
  ['cp932', 'shift_jis'],
  ['cp936', 'gbk'],
  ['gb2312', 'gbk'],
  ['cp949', 'euc-kr'],
  ['cp950', 'big5'],
]);

const simplify = (name: string) =>
  name
    .toLowerCase()
    .replace(/[-_ ]/g, '')
    .replace(/^(windows|win|ibm)/, 'cp');

/** The encoding's name as ENCODINGS spells it, or undefined if it is not supported. */
export function parseEncoding(name: string): string | undefined {
  const wanted = simplify(name);
  return ALIASES.get(wanted) ?? ENCODINGS.find((known) => simplify(known) === wanted);
}
