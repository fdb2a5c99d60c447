// Reads sweeper.yaml into a layer of settings. Anything it does not know is an error.
import { dirname } from 'node:path';
import { Fault } from '../core/errors';
import { amqpName } from './kinds';
import { type Binding, Layer } from './layer';
import { KEYS, type Key, located, settingOf } from './settings';
import { suggestion } from './suggest';
import { readTextFile } from './text-file';
import { type Node, parseYaml } from './yaml';

type Entry = Extract<Node, { is: 'map' }>['entries'][number];

const TOP_KEYS = [...KEYS, 'tls', 'bindings', 'routes'];
const ROUTE_KEYS = ['match', ...KEYS.filter((key) => settingOf(key).group === 'Destination'), 'bindings'];

const isBlank = (node: Node) => node.is === 'text' && node.text.trim() === '';

/** The entries that have a value, with `tls:` flattened into its keys. */
function entriesOf(node: Node, known: string[], what: string): Entry[] {
  if (isBlank(node)) return [];
  if (node.is !== 'map')
    throw new Fault(
      'usage',
      `${node.where}: ${what} must be "key: value" lines`,
      'Put a space after each colon.',
    );
  const entries = node.entries.flatMap((entry) =>
    entry.key === 'tls' && entry.value.is === 'map'
      ? entry.value.entries.map((each) => ({ ...each, key: `tls.${each.key}` }))
      : entry,
  );
  const seen = new Set<string>();
  for (const { key, where } of entries) {
    if (!known.includes(key)) {
      const rest =
        known === TOP_KEYS
          ? 'See docs/configuration.md for all settings.'
          : `It can have: ${known.join(', ')}.`;
      throw new Fault('usage', `${where}: unknown key "${key}" in ${what}`, suggestion(key, known) + rest);
    }
    if (seen.has(key)) throw new Fault('usage', `${where}: ${key} is set twice`, 'Remove one of them.');
    seen.add(key);
  }
  return entries.filter(({ value }) => !isBlank(value));
}

function textsOf({ key, where, value }: Entry, isList: boolean): string[] {
  return (value.is === 'list' && isList ? value.items : [value]).map((item) => {
    if (item.is === 'text') return item.text;
    const hint =
      item.is === 'map'
        ? 'If it starts with { or holds ": ", put it in quotes.'
        : 'Remove the brackets or dashes.';
    throw new Fault('usage', `${where}: ${key} takes ${isList ? 'one value or a list' : 'one value'}`, hint);
  });
}

function itemsOf({ key, where, value }: Entry): Node[] {
  if (value.is === 'list') return value.items;
  throw new Fault(
    'usage',
    `${where}: ${key} must be a list`,
    'Start each item on a line of its own with "- ".',
  );
}

function readBinding(node: Node): Binding {
  const fields = new Map(
    entriesOf(node, ['queue', 'key'], 'a binding').map((entry) => {
      const [text = ''] = textsOf(entry, false);
      return [entry.key, located(`${entry.where}: ${entry.key}`, () => amqpName.parse(text, ''))];
    }),
  );
  const [queue, key] = [fields.get('queue'), fields.get('key')];
  if (!queue)
    throw new Fault(
      'usage',
      `${node.where}: a binding needs a queue`,
      'Write it as {queue: name, key: "pattern"}.',
    );
  // An unquoted # starts a comment, which leaves the key blank; the default for a topic is # too.
  return { queue, key };
}

function readLayer(node: Node, known: string[], what: string, base: string): Layer {
  const layer = new Layer();
  for (const entry of entriesOf(node, known, what)) {
    if (entry.key === 'bindings') layer.bindings = itemsOf(entry).map(readBinding);
    else if (entry.key === 'routes') {
      layer.routes = itemsOf(entry).map((item) => ({
        where: item.where,
        layer: readLayer(item, ROUTE_KEYS, 'a route', base),
      }));
      if (!layer.routes.length)
        throw new Fault(
          'usage',
          `${entry.where}: routes is empty`,
          'Add a route, or remove routes to use include.',
        );
    } else if (entry.key === 'tls') {
      throw new Fault(
        'usage',
        `${entry.where}: tls holds the keys ca, cert and key`,
        'To turn TLS on, use an amqps:// URL.',
      );
    } else {
      const key = entry.key === 'match' ? 'include' : (entry.key as Key);
      const texts = textsOf(entry, settingOf(key).kind.split !== undefined);
      if (texts.length || key !== 'ignore') layer.set(key, texts, base, `${entry.where}: ${entry.key}`);
    }
  }
  return layer;
}

export function readConfigFile(path: string): Layer {
  return readLayer(
    parseYaml(readTextFile(path, 'the config file'), path),
    TOP_KEYS,
    'the config',
    dirname(path),
  );
}
