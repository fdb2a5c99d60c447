// Layers the sources of settings, once: flag over variable over file over default.
import { existsSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { Fault } from '../core/errors';
import { isOwn } from '../core/ignore';
import { below, escapeGlob } from '../core/names';
import { realPath } from '../spool/folders';
import type { SweepOptions } from '../sweep/options';
import { path } from './kinds';
import { Layer } from './layer';
import { locate } from './paths';
import { buildRoutes } from './routes';
import { flagOf, KEYS, type Key, located, settingOf, type Values, variableOf } from './settings';
import { nearest } from './suggest';

export const CONFIG_NAME = 'sweeper.yaml';

export interface Sources {
  flags: Partial<Record<Key | 'config', string[]>>;
  env: NodeJS.ProcessEnv;
  cwd: string;
}

export interface Config {
  values: Values;
  /** Where each value was set. Defaults have no entry. */
  origins: Layer['origins'];
  options: SweepOptions;
  file?: string;
  warnings: string[];
}

function layerOf(base: string, read: (key: Key) => string[] | undefined, name: (key: Key) => string): Layer {
  const layer = new Layer();
  for (const key of KEYS) {
    const texts = read(key);
    if (texts) layer.set(key, texts, base, name(key));
  }
  return layer;
}

/** Only near misses: Kubernetes fills the environment with names like SWEEPER_SERVICE_HOST. */
function misspeltVariables(env: NodeJS.ProcessEnv): string[] {
  const known = [...KEYS, 'config'].map((key) => variableOf(key).slice(8));
  return Object.keys(env).flatMap((name) => {
    const meant =
      name.startsWith('SWEEPER_') && !known.includes(name.slice(8)) && nearest(name.slice(8), known);
    return meant ? [`${name} is not a setting, and is ignored. Did you mean SWEEPER_${meant}?`] : [];
  });
}

function findFile({ flags, env, cwd }: Sources, dir: string | undefined): string | undefined {
  const given = flags.config?.at(-1) || env.SWEEPER_CONFIG;
  if (given) return located('--config', () => path.parse(given, cwd));
  return [dir ?? cwd, cwd].map((folder) => join(folder, CONFIG_NAME)).find(existsSync);
}

function merge(defaults: Layer, layers: Layer[]): Pick<Config, 'values' | 'origins'> {
  const values = { ...defaults.values } as Values;
  const origins: Config['origins'] = {};
  for (const layer of layers) {
    const { broker, brokerFile } = layer.origins;
    if (broker && brokerFile)
      throw new Fault('usage', `${broker} and ${brokerFile} are both set`, 'Keep one of them.');
    if (broker) values.brokerFile = undefined;
    Object.assign(values, layer.values);
    Object.assign(origins, layer.origins);
  }
  return { values, origins };
}

/** What sweeper itself keeps inside `unread`. These come last in `ignore`, so no `!` makes an exception of them. */
function ownGlobs({ folders, state }: ReturnType<typeof locate>, values: Values, file?: string): string[] {
  const { unread, ...others } = folders;
  const realUnread = realPath(unread);
  const globOf = (path: string | undefined, ending = '') => {
    const name =
      path && (below(unread, path) ?? below(realUnread, join(realPath(dirname(path)), basename(path))));
    return name && !isOwn(name) ? [`./${escapeGlob(name)}${ending}`] : [];
  };
  const files = [file, values.brokerFile, values['tls.ca'], values['tls.cert'], values['tls.key']];
  return [...[...files, ...Object.values(others)].flatMap((path) => globOf(path)), ...globOf(state, '*')];
}

export async function loadConfig(sources: Sources): Promise<Config> {
  const { env, cwd } = sources;
  const listed = (text: string | undefined) => (text ? [text] : undefined);
  const flags = layerOf(cwd, (key) => sources.flags[key], flagOf);
  const variables = layerOf(cwd, (key) => listed(env[variableOf(key)]), variableOf);
  const file = findFile(sources, flags.values.dir ?? variables.values.dir);
  const written = file ? (await import('./file')).readConfigFile(file) : undefined;
  const defaults = layerOf(file ? dirname(file) : cwd, (key) => listed(settingOf(key).default), String);
  const { values, origins } = merge(defaults, [...(written ? [written] : []), variables, flags]);

  const places = locate(values);
  const warnings = misspeltVariables(env);
  if (written?.routes && origins.include)
    warnings.push(`${origins.include} is ignored, because routes replaces it`);
  const ignore = [...(values.ignore ?? []), ...ownGlobs(places, values, file)];
  const { broker: _, ...plain } = values;
  return {
    values,
    origins,
    file,
    warnings,
    options: { ...plain, ...places, ...buildRoutes(values, written), ignore },
  };
}
