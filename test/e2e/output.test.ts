import stringWidth from 'string-width';
import { expect, test } from 'vitest';
import { background, Site } from '../support/site.mjs';
import { CLI } from '../support/tools.mjs';

const NASTY = `\x1b[31m\x07\u009b%s\n${'表'.repeat(60)}.txt`;

/** Runs the CLI on a pseudo-terminal. */
function atTerminal(site, args, env = {}) {
  const variables = Object.fromEntries(
    Object.entries(site.settings).map(([name, value]) => [`SWEEPER_${name}`, value]),
  );
  const command = `stty cols 80; exec "$NODE" "$CLI" ${args}`;
  return background(['script', '-qec', command, '/dev/null'], {
    env: { ...variables, NODE: process.execPath, CLI, TERM: 'xterm', SHELL: '/bin/sh', ...env },
  }).done;
}

test('under cron there is one JSON line for the run, one for each problem, and none at warn', async () => {
  const site = new Site({ PAYLOAD: 'content', MAX_PAYLOAD: '100' });
  const linesOf = async (...flags) => {
    site.dropMany(3);
    const { stdout, stderr, logs } = await site.sweeper('run', '--once', ...flags);
    expect([stdout, stderr.split('\n').length - 1]).toEqual(['', logs.length]);
    return logs.map(({ level }) => level);
  };
  expect(await linesOf()).toEqual(['info']);
  expect(await linesOf('--log-level', 'warn')).toEqual([]);
  expect(await linesOf('--log-level', 'debug')).toEqual(['debug', 'debug', 'debug', 'info']);
  site.drop('big.txt', 'x'.repeat(101));
  expect(await linesOf()).toEqual(['error', 'warn']);
});

test('at a terminal a long run shows a progress bar, then a summary', async () => {
  const site = new Site({ WINDOW: '16', CONCURRENCY: '1' });
  site.dropMany(200);
  const { stdout } = await atTerminal(site, 'run --once', site.shim({ DELAY_US: 1000 }).env);
  expect(stdout).toMatch(/█+░+ {2}\d+\/200 {2}\d+\/s {2}\S+ left/);
  expect(stdout).toMatch(/Run 1: success in \S+, 200 published\r\n$/);
});

test('reports fit 80 columns, escape control characters and honour NO_COLOR', async () => {
  const site = new Site();
  site.dropMany(6);
  site.drop(NASTY);
  const screens = [await atTerminal(site, 'run --dry-run', { NO_COLOR: '1' })];
  const debug = await site.run('--log-level', 'debug', '--log-format', 'pretty');
  site.drop(NASTY);
  for (const args of ['status', 'history', 'history 1', 'trace "*"', 'trace "*表*"', 'check'])
    screens.push(await atTerminal(site, args, { NO_COLOR: '1' }));
  for (const { stdout } of screens) {
    const lines = stdout.trimEnd().split('\r\n');
    expect(lines.filter((line) => stringWidth(line) > 80 || /\p{Cc}/u.test(line))).toEqual([]);
    expect(lines.length).toBeGreaterThan(1);
  }
  for (const text of [debug.stderr, screens[1].stdout, screens[3].stdout])
    expect(text).toContain('\\x1b[31m\\x07\\x9b%s');
  expect((await atTerminal(site, 'status')).stdout).toContain('\x1b[32mHealthy');
});

test('help has examples and the exit codes', async () => {
  for (const args of [['--help'], ['run', '--help'], ['help', 'consume']]) {
    const { code, stdout } = await new Site().sweeper(...args);
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(/Examples:\n {2}sweeper [\s\S]*Exit codes:[\s\S]*130, 143/),
    ]);
  }
});
