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

function toColumn(values: unknown[]): Column {
  const [first] = values;
  if (values.every((value) => value === first)) return { is: 'same', value: first };
  if (values.every((value) => typeof value === 'number'))
    return { is: 'numbers', numbers: new Float64Array(values) };
  if (values.every((value) => typeof value === 'string' && !value.includes('\0')))
    return { is: 'texts', joined: values.join('\0') };
  if (!values.every(isObject)) return { is: 'mixed', values };
  const found = new Set<string>();
  for (const value of values) for (const key in value) found.add(key);
  const keys = [...found];
  return { is: 'objects', keys, columns: keys.map((key) => toColumn(values.map((value) => value[key]))) };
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
    case 'objects': {
      const blank = Object.fromEntries(column.keys.map((key): [string, unknown] => [key, undefined]));
      const objects = Array.from({ length }, () => ({ ...blank }));
      for (const [at, key] of column.keys.entries()) {
        const values = fromColumn(column.columns[at] as Column, length);
        for (let index = 0; index < length; index++) (objects[index] as Fields)[key] = values[index];
      }
      return objects;
    }
  }
}

export const pack = (values: unknown[]): Packed => ({ length: values.length, column: toColumn(values) });

/** Gives an equal list, except that an object has as undefined the fields that only others had. */
export function unpack({ length, column }: Packed): unknown[] {
  const values = fromColumn(column, length);
  return Array.isArray(values) ? values : Array.from(values);
}
