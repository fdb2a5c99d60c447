import { type Key, parseSetting, type Values } from './settings';

export interface Binding {
  queue: string;
  key?: string;
}

/** What one source sets, and where it says so: "--settle", "SWEEPER_SETTLE", "sweeper.yaml:3: settle". */
export class Layer {
  readonly values: Partial<Values> = {};
  readonly origins: Partial<Record<Key, string>> = {};
  bindings?: Binding[];
  routes?: { where: string; layer: Layer }[];

  set(key: Key, texts: string[], base: string, where: string): void {
    Object.assign(this.values, { [key]: parseSetting(key, texts, base, where) });
    this.origins[key] = where;
  }
}
