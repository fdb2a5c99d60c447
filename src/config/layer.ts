import { parseSetting } from './parse';
import type { Key, Values } from './settings';

/** A setting as its source has it, before variables are expanded. */
export interface Written {
  source: 'flag' | 'variable' | 'file' | 'default';
  /** "--settle", "SWEEPER_SETTLE" or "sweeper.yaml:3". A default has none. */
  origin?: string;
  texts: string[];
  /** A variable was put in, so no error may quote the value. */
  isExpanded?: boolean;
  /** For a value of several lines: its strings, and where each is. */
  lines?: { text: string; where: string }[];
}

export interface Binding {
  queue: string;
  key?: string;
  written: { queue: string; key?: string };
  origin: string;
}

/** What one source sets, and where it says so: "--settle", "SWEEPER_SETTLE", "sweeper.yaml:3: settle". */
export class Layer {
  readonly values: Partial<Values> = {};
  readonly origins: Partial<Record<Key, string>> = {};
  readonly written: Partial<Record<Key, Written>> = {};
  bindings?: Binding[];
  routes?: { where: string; layer: Layer }[];
  feeds?: { name: string; where: string; layer: Layer }[];

  set(key: Key, texts: string[], base: string, where: string, written: Written): void {
    Object.assign(this.values, { [key]: parseSetting(key, texts, base, where, written.isExpanded) });
    this.origins[key] = where;
    this.written[key] = written;
  }
}
