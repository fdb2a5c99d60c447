// The commented sweeper.yaml that `init` writes.
import { KEYS, type Key, settingOf } from './settings';

/** Shown for the settings that have no default. */
const EXAMPLES: Partial<Record<Key, string>> = {
  unread: '/srv/ftp/incoming',
  read: 'read',
  unknown: 'unknown',
  failed: 'failed',
  state: '.sweeper/state.db',
  ignore: '*.lock',
  doneMarker: '{name}.done',
  dedupe: '24h',
  archiveLayout: '{yyyy}/{mm}/{dd}',
  brokerFile: '/run/secrets/broker-url',
  'tls.ca': 'ca.pem',
  'tls.cert': 'client.pem',
  'tls.key': 'client.key',
  queueType: 'quorum',
  deadLetter: 'sweeper.files.dead',
  results: 'sweeper.results',
  exchange: 'files',
  routingKey: 'file.{ext}',
  queueArguments: '{x-max-length: 100000}',
  maxQueueDepth: '100000',
  namePattern: '{partner}_{date}_*.csv',
  headers: '{source: "{originalName}"}',
  body: '{fileName: "{fileName}"}',
  priority: '5',
  ttl: '24h',
  split: 'csv',
  delimiter: 'semicolon',
  encoding: 'windows-1252',
  rate: '500/s',
  maxFiles: '100000',
  maxDuration: '10m',
  expectEvery: '25h',
  schedule: '0 */6 * * *',
  timezone: 'UTC',
  listen: '9464',
  tokenFile: '/run/secrets/sweeper-token',
  timeout: '10m',
  logFormat: 'json',
};

const HEADER = `# Settings for sweeper. Remove a leading "# " to set one; flags and SWEEPER_* variables win
# over this file. Relative paths are relative to it. docs/configuration.md has the details,
# and the settings that only this file can hold: routes, bindings and feeds.
`;

const FEEDS = `
## Feeds

# Several drop folders in one sweeper, each in dir/<name> unless it says otherwise.
# They inherit the settings above. Run sweeper init again to create their folders.
# For example (see docs/feeds.md):
#
#   feeds:
#     acme: { include: "*.csv", queue: orders }
#     globex: { settle: 60s }
`;

/** `schema` is the URL of the JSON Schema, by which editors complete and check the file. */
export function starterConfig(schema: string): string {
  const lines = KEYS.flatMap((key, index) => {
    const { group, kind, help, default: preset } = settingOf(key);
    const heading =
      index === 0 || settingOf(KEYS[index - 1] as Key).group !== group ? ['', `## ${group}`] : [];
    const value = preset ?? EXAMPLES[key] ?? '';
    return [
      ...heading,
      '',
      `# ${help}${preset ? '' : ' (example)'}`,
      `# ${key}: ${/[*{]/.test(value) && !kind.structure ? `"${value}"` : value}`,
    ];
  });
  return `# yaml-language-server: $schema=${schema}\n${HEADER}${lines.join('\n')}\n${FEEDS}`;
}
