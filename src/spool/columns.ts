// Lists cross between threads as columns. Cloning or writing out thousands of small objects would be a
// good part of the cost of a file; one joined string or typed array for each field costs next to nothing.

type Fields = Record<string, unknown>;

export type Column =
  | { is: 'same'; value: unknown }
  | { is: 'texts'; joined: string }
  | { is: 'numbers'; numbers: Float64Array }
  | { is: 'objects'; keys: string[]; columns: Column[] }
  | { is: 'mixed'; values: unknown[] };

export interface Packed {
  length: number;
  column: Column;
}

const isObject = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;

/** One pass with `for in`, which reads fields far faster than a lookup by a name that varies. */
function toFieldColumns(objects: Fields[]): Column {
  const keys: string[] = [];
  const fields: unknown[][] = [];
  for (let index = 0; index < objects.length; index++) {
    const object = objects[index] as Fields;
    let at = 0;
    for (const key in object) {
      if (keys[at] !== key) at = keys.includes(key) ? keys.indexOf(key) : keys.push(key) - 1;
      fields[at] ??= new Array(objects.length).fill(undefined);
      (fields[at++] as unknown[])[index] = object[key];
    }
  }
  return { is: 'objects', keys, columns: fields.map(toColumn) };
}

const isNumber = (value: unknown) => typeof value === 'number';
const isText = (value: unknown) => typeof value === 'string' && !value.includes('\0');

function toColumn(values: unknown[]): Column {
  const [first] = values;
  if (values.every((value) => value === first)) return { is: 'same', value: first };
  if (values.every(isNumber)) return { is: 'numbers', numbers: new Float64Array(values) };
  if (values.every(isText)) return { is: 'texts', joined: values.join('\0') };
  return values.every(isObject) ? toFieldColumns(values) : { is: 'mixed', values };
}

function fromFieldColumns(keys: string[], columns: Column[], length: number): Fields[] {
  const sharedOf = (column: Column | undefined) => (column?.is === 'same' ? column.value : undefined);
  const shared = Object.fromEntries(keys.map((key, at) => [key, sharedOf(columns[at])]));
  const objects: Fields[] = [];
  while (objects.length < length) objects.push({ ...shared });
  for (const [at, column] of columns.entries()) {
    if (column.is === 'same') continue;
    const [key, values] = [keys[at] as string, fromColumn(column, length)];
    for (let index = 0; index < length; index++) (objects[index] as Fields)[key] = values[index];
  }
  return objects;
}

function fromColumn(column: Column, length: number): ArrayLike<unknown> {
  switch (column.is) {
    case 'same':
      return new Array(length).fill(column.value);
    case 'texts':
      return column.joined.split('\0');
    case 'numbers':
      return column.numbers;
    case 'mixed':
      return column.values;
    case 'objects':
      return fromFieldColumns(column.keys, column.columns, length);
  }
}

export const pack = (values: unknown[]): Packed => ({ length: values.length, column: toColumn(values) });

/** Gives an equal list, except that an object has as undefined the fields that only others had. */
export function unpack({ length, column }: Packed): unknown[] {
  const values = fromColumn(column, length);
  return Array.isArray(values) ? values : Array.from(values);
}
