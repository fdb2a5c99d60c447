import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Site, scratch } from '../support/site.mjs';

const bare = () => new Site({ BROKER: undefined, QUEUE: undefined });
const destinationOf = async (site, ...args) => (await site.sweep('--dry-run', ...args))[0].detail;

test('flag beats variable beats file beats default', async () => {
  const site = bare();
  site.drop('a.txt');
  const env = { SWEEPER_QUEUE: 'variable' };
  expect(await destinationOf(site)).toBe('queue "sweeper.files"');
  site.configure('queue: file');
  expect(await destinationOf(site)).toBe('queue "file"');
  expect(await destinationOf(site, { env })).toBe('queue "variable"');
  expect(await destinationOf(site, '--queue', 'flag', { env })).toBe('queue "flag"');
  expect((await site.sweeper('--queue', 'early', 'run', '--dry-run')).stdout).toContain('queue "early"');
});

test('paths in the file are relative to the file, and each folder can be set alone', async () => {
  const site = new Site({ DIR: undefined, BROKER: 'stdout' });
  site.configure('read: archive/done\nstate: ledger.db');
  site.drop('a.txt');
  await site.sweep('--config', join(site.dir, 'sweeper.yaml'), { cwd: scratch() });
  expect([site.ls('archive'), existsSync(join(site.dir, 'ledger.db'))]).toEqual([['done/a.txt'], true]);
});

const TEXT = '# Größe\nqueue: "café"\ninclude:\n  - "*.txt"\n';
test.each([
  ['a BOM', Buffer.from(`\ufeff${TEXT}`)],
  ['CRLF', Buffer.from(TEXT.replaceAll('\n', '\r\n'))],
  ['CR', Buffer.from(TEXT.replaceAll('\n', '\r'))],
  ['UTF-16LE', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
  ['UTF-16BE', Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16()],
  ['UTF-16 with no BOM', Buffer.from(TEXT, 'utf16le')],
  ['Latin-1 in a comment', Buffer.concat([Buffer.from('# Größe\n', 'latin1'), Buffer.from(TEXT)])],
  [
    'anchors',
    Buffer.from('routes:\n  - &base {match: "*.csv", queue: café}\n  - {<<: *base, match: "*.txt"}'),
  ],
])('a file with %s reads like a clean one', async (_name, bytes) => {
  const site = bare();
  site.drop('a.txt');
  site.configure(bytes);
  expect(await destinationOf(site)).toBe('queue "café"');
});

const BOMB = [
  'a0: &a0 [x, x]',
  ...Array.from({ length: 30 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]`),
].join('\n');

test.each([
  ['\nsetle: 2s', /sweeper.yaml:2: unknown key "setle".*\n.*Did you mean settle\?/],
  ['max_files: 2', /Did you mean maxFiles\?/],
  ['tls:\n  cer: x', /yaml:2: unknown key "tls.cer".*\n.*Did you mean tls.cert\?/],
  ['routes:\n  - match: a\n    queu: b', /yaml:3: .*\n.*Did you mean queue\?/],
  ['routes:\n  - queue: b', /yaml:2: a route needs match/],
  ['\n\nsettle: 5', /yaml:3: settle cannot be "5"\n.*such as 90s/],
  ['order: odlest', /Did you mean oldest\?.*oldest, newest, name/],
  ['concurrency: 0', /from 1 to 256/],
  ['maxPayload: 1,5MB', /such as 16MiB/],
  ['recursive: maybe', /true or false/],
  ['include: *.txt', /yaml:1: .*\n.*in quotes/],
  ['doneMarker: {name}.done', /yaml:1: .*\n.*in quotes/],
  ['doneMarker: done', /such as \{name\}.done/],
  ['archiveLayout: "../{yyyy}"', /under read/],
  ['exchange: x\nroutingKey: "{extn}"', /Did you mean \{ext\}\?/],
  ['routingKey: a', /needs an exchange/],
  ['settle: 1s\nsettle: 2s', /yaml:2: settle is set twice/],
  ['tls:\n\tca: x', /yaml:2: .*tab/],
  ['timezone: Mars/Olympus', /IANA/],
  ['broker: amqp://u:s3cret/x@h', /yaml:1: broker is not a broker URL\n.*%2F/],
  ['broker: "amqp://u:s3cret@h', /not valid YAML/],
  ['broker:amqp://u:s3cret@h', /space after each colon/],
  ['broker: [stdout, "amqp://u:s3cret@h"]', /never a fallback/],
  ['broker: stdout\nbrokerFile: x', /both set/],
  ['brokerFile: amqp://u:s3cret@h', /takes a path, not a URL/],
  ['brokerFile: nowhere', /Cannot read brokerFile/],
  ['tls: {ca: sweeper.yaml}', /plain amqp/],
  ['read: unread', /same folder/],
  ['failed: alias', /same folder/],
  ['read: unread/done\nrecursive: true', /swept again/],
  ['read: .', /swept again/],
  ['state: unread/state.db', /would be swept/],
  [Buffer.from('queue: café', 'latin1'), /yaml:1: this line is not UTF-8/],
  [`# ${'x'.repeat(2 ** 20)}`, /larger than 1 MiB/],
  [BOMB, /aliases expand too far/],
  [`a: ${'['.repeat(20_000)}`, /nested too deeply|not valid YAML/],
])('bad config %# is refused with its place and fix, and nothing is touched', async (yaml, error) => {
  const site = bare();
  site.drop('a.txt');
  symlinkSync('unread', join(site.dir, 'alias'));
  site.configure(yaml);
  const { code, stderr } = await site.run();
  expect([code, stderr]).toEqual([2, expect.stringMatching(error)]);
  expect(stderr).not.toContain('s3cret');
  expect(site.ls('dir')).toEqual(['alias', 'sweeper.yaml', 'unread/a.txt']);
});

test.each([
  [['run'], /--once, --schedule .* or --watch/],
  [['run', '--once', '--watch'], /cannot go together/],
  [['run', '--once', '--max-file', '3'], /Did you mean --max-files\?/],
  [['run', '--once', '--brokr=amqp://u:s3cret@h'], /unknown option/],
  [['run', '--schedule', '0 * * * * cmd'], /--schedule cannot be/],
  [['stats'], /Did you mean status\?/],
  [['replay'], /Say which files/],
  [['replay', '--since', '2026-02-30'], /--since cannot be/],
  [['prune', '--older-than', '30'], /--older-than cannot be/],
  [['history', '9'], /no run 9/],
  [['history', '--dir', 'typo'], /does not exist/],
])('sweeper %j is wrong usage', async (args, error) => {
  const { code, stderr } = await bare().sweeper(...args);
  expect([code, stderr]).toEqual([2, expect.stringMatching(error)]);
  expect(stderr).not.toContain('s3cret');
});

test('a misspelt variable is a warning, and those of Kubernetes are not', async () => {
  const { logs } = await new Site({ SETLE: '1s', SERVICE_HOST: 'x', PORT: 'tcp://x' }).run(
    '--log-level',
    'warn',
  );
  expect(logs).toMatchObject([{ msg: expect.stringContaining('Did you mean SWEEPER_SETTLE?') }]);
});

test('without recursive, the other folders and the config may be inside unread', async () => {
  const dir = scratch();
  const site = new Site({ UNREAD: dir }, dir);
  site.configure('settle: 0');
  site.drop('a.txt');
  expect(await site.sweep()).toMatchObject({ snapshot: 1, published: 1 });
  expect(await site.sweep()).toMatchObject({ snapshot: 0 });
});

test('init creates the folders and a config whose every example is valid, and overwrites nothing', async () => {
  const site = bare();
  const dir = join(site.dir, 'new/drop');
  const file = join(dir, 'sweeper.yaml');
  expect((await site.ask('init', dir)).map(({ created }) => created)).toEqual(Array(5).fill(true));
  const everything = readFileSync(file, 'utf8').replace(/^# (?!broker:)(?=[\w.]+: \S)/gm, '');
  expect(everything).toMatch(/^queue: sweeper.files$/m);
  writeFileSync(file, everything);
  mkdirSync(join(dir, 'in'));
  expect((await site.ask('check', '--dir', dir)).checks[0]).toMatchObject({
    name: 'config',
    result: 'ok',
    message: file,
  });

  writeFileSync(file, 'unread: in');
  expect((await site.ask('init', dir)).map(({ created }) => created)).toEqual(Array(5).fill(false));
  expect(readFileSync(file, 'utf8')).toBe('unread: in');
  expect((await site.sweeper('init', dir)).stdout).toMatch(/^Now run: sweeper check/m);
});

test('check names each fault with its fix, and creates nothing', async () => {
  const site = new Site();
  expect(await site.ask('check')).toMatchObject({ ok: true });
  writeFileSync(site.path('read'), 'a file in the way');
  const { code, json } = await site.sweeper('check', '--json', '--no-declare');
  expect(code).toBe(1);
  expect(json.checks.filter(({ result }) => result === 'fail')).toMatchObject([
    { name: 'read', hint: expect.stringContaining('Move it away') },
    { name: 'route', hint: expect.stringContaining('declare: true') },
  ]);
  expect(site.ls('dir')).toEqual(['read']);
  expect((await site.sweeper('check', '--settle', 'x')).code).toBe(2);
});
