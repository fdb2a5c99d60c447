import { dirname } from 'node:path';
import type { Explained, ExplainedBinding, Explanation } from '../../config/explain';
import { printable } from '../../core/text';
import type { CommandSpec } from '../command';
import { EXIT } from '../exit';
import { painter, print, printJson, stderr } from '../terminal';

/** Longer values push their origin to the right, since a path that is cut short is of no use. */
const VALUE_WIDTH = 34;

function render({ file, settings, bindings, routes, feeds = [] }: Explanation): string[] {
  const paint = painter(1);
  const short = (origin: string) =>
    file && origin.startsWith(file) ? origin.slice(dirname(file).length).replace(/^\//, '') : origin;
  const keyWidth = Math.max(...Object.keys(settings).map((key) => key.length));
  const line = (key: string, value: string, origin: string) =>
    `${key.padEnd(keyWidth)}  ${printable(value).padEnd(VALUE_WIDTH)}  ${paint('dim', printable(short(origin)))}`;
  const section = (own: Record<string, Explained>, bound: ExplainedBinding[], indent = '') => [
    ...Object.entries(own).map(([key, { value, origin }]) =>
      line(indent + key, [value ?? '-'].flat().join(', '), origin ?? 'default'),
    ),
    ...bound.map(({ queue, key, origin }) =>
      line(`${indent}binding`, key === null ? queue : `${queue}, key ${key}`, origin),
    ),
  ];
  const routeSections = (list: Explanation['routes'], indent = '') =>
    list.flatMap((route, at) => [
      '',
      line(`${indent}route ${at + 1}`, '', route.origin),
      ...section(route.settings, route.bindings, `${indent}  `),
    ]);
  const differences = (own: Record<string, Explained>) =>
    Object.fromEntries(
      Object.entries(own).filter(([key, each]) => JSON.stringify(each) !== JSON.stringify(settings[key])),
    );
  return [
    printable(`Config file: ${file ?? 'none'}`),
    '',
    ...section(settings, bindings),
    ...routeSections(routes),
    ...feeds.flatMap((feed) => [
      '',
      line(`feed ${feed.feed}`, '', feed.origin),
      ...section(differences(feed.settings), feed.bindings, '  '),
      ...routeSections(feed.routes, '  '),
    ]),
  ];
}

export const config: CommandSpec<{ json?: boolean }> = {
  name: 'config',
  summary: 'Show every setting in effect, and where it came from',
  settings: [],
  examples: ['sweeper config --dir /srv/drop'],
  define(command) {
    command.option('--json', 'Print the settings as JSON');
  },
  async run({ flags, sources, config: load }) {
    const { explain } = await import('../../config/explain');
    const explanation = explain(await load(), sources.env);
    if (flags.json) printJson(explanation);
    else {
      print(...render(explanation));
      for (const warning of explanation.warnings) stderr().write(`warning: ${printable(warning)}\n`);
    }
    return EXIT.ok;
  },
};
