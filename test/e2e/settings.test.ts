// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the config file has variables of this form
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { KEYS } from '../../src/config/settings';
import { Site, scratch } from '../support/site.mjs';
import { filesUnder } from '../support/util.mjs';

test('a variable in the file names a folder', async () => {
  const [site, archive] = [new Site(), scratch()];
  site.configure('read: ${ARCHIVE}/read');
  site.drop('a.txt');
  await site.sweep({ env: { ARCHIVE: archive } });
  expect(filesUnder(archive)).toEqual(['read/a.txt']);
});

test.each([
  ['read: ${ARCHIVE}/read', ['run', '--once'], /yaml:1: read uses the variable ARCHIVE/],
  ['read: $HOME/read', ['run', '--once'], /Write \$\{HOME\}/],
  ['', ['run', '--once', '--read', '${HOME}/read'], /--read starts with \$HOME/],
  ['', ['init', '$HOME/drop'], /starts with \$HOME/],
  ['ignore:\n  - #recycle', ['run', '--once'], /yaml:2: .*\n.*in quotes/],
  ['', ['replay', '--match', '/srv/*.txt'], /--match cannot be.*\n.*leading \//],
  ['schedule: ${HIDDEN}', ['run'], /yaml:1: schedule is not valid once/],
])('%j with %j exits 2 and creates nothing', async (yaml, args, error) => {
  const site = new Site();
  site.configure(yaml);
  site.drop('a.txt');
  const { code, stderr } = await site.sweeper(...args, { env: { HIDDEN: 's3cret' } });
  expect([code, stderr]).toEqual([2, expect.stringMatching(error)]);
  expect(stderr).not.toContain('s3cret');
  expect(site.ls('dir')).toEqual(['sweeper.yaml', 'unread/a.txt']);
});

test('config shows each setting, route and binding with its source, and no secret', async () => {
  const site = new Site({ BROKER: undefined, QUEUE: undefined });
  const file = join(site.dir, 'sweeper.yaml');
  site.configure(`broker: amqp://u:\${P}@h/v?heartbeat=5&password=s3cret
exchange: x-\${API_TOKEN}
window: 7
bindings:
  - queue: all-\${P}
routes:
  - match: "*.csv"
    maxPayload: 1MiB
  - match: "*"
    queue: \${REST}`);
  const args = ['config', '--window', '9', { env: { P: 'my s3cret', API_TOKEN: 's3cret', REST: 'rest' } }];
  const { json, stdout } = await site.sweeper('config', '--json', ...args.slice(1));
  expect(Object.keys(json.settings)).toEqual(KEYS);
  expect(json.settings).toMatchObject({
    broker: { value: ['amqp://***@h:5672/v?heartbeat=5'], source: 'file', origin: `${file}:1` },
    window: { value: 9, source: 'flag', origin: '--window' },
    settle: { value: '0', source: 'variable', origin: 'SWEEPER_SETTLE' },
    read: { value: site.path('read'), source: 'default' },
    keep: { value: false, source: 'default' },
    retention: { value: null },
  });
  expect(json.routes).toMatchObject([
    {
      settings: {
        match: { value: ['*.csv'] },
        exchange: { value: 'x-***' },
        maxPayload: { value: '1MiB', origin: `${file}:8` },
      },
      bindings: [{ queue: 'all-***', key: '#', origin: `${file}:5` }],
    },
    { settings: { queue: { value: 'rest' }, exchange: { value: null } }, bindings: [] },
  ]);
  const text = (await site.sweeper(...args)).stdout;
  expect(text).toMatch(/^window +9 +--window$/m);
  expect(text).toMatch(/^ {2}queue +rest +sweeper\.yaml:10$/m);
  expect(stdout + text).not.toContain('s3cret');
});

test('the file that init writes names the schema that is installed', async () => {
  const site = new Site();
  await site.sweeper('init');
  const [, url] = /^# yaml-language-server: \$schema=(.*)/.exec(site.text('dir', 'sweeper.yaml'));
  expect(Object.keys(JSON.parse(readFileSync(new URL(url), 'utf8')).properties)).toEqual(
    expect.arrayContaining(KEYS),
  );
});
