import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { background, broker, Site } from '../support/site.mjs';
import { ROOT } from '../support/tools.mjs';
import { until } from '../support/util.mjs';

test('a stock Celery worker runs a task for each file, from the example config alone', async () => {
  const example = join(ROOT, 'docs/examples/celery');
  const site = new Site({ QUEUE: undefined });
  site.configure(readFileSync(join(example, 'sweeper.yaml'), 'utf8'));
  site.drop('a "b".txt', 'one\ntwo\n');
  site.drop('c.txt', 'one\n');
  await site.sweep();
  const worker = background(
    [
      '/usr/bin/python3',
      '-m',
      'celery',
      '--broker',
      broker.url,
      '-A',
      'tasks',
      'worker',
      '--pool',
      'solo',
      '--loglevel',
      'info',
    ],
    {
      cwd: example,
      env: { PYTHONDONTWRITEBYTECODE: '1' },
    },
  );
  await until('both tasks', () => worker.stderr.match(/succeeded/g)?.length === 2 || !worker.alive);
  const printed = worker.stderr
    .split('\n')
    .filter((line) => line.includes('WARNING'))
    .map((line) => line.replace(/^.*?\] /, '').trim());
  expect(printed.filter(Boolean).join(' '), worker.stderr).toMatch(
    /a "b"\.txt has 2 lines.*c\.txt has 1 lines/,
  );
  expect(worker.stderr).toContain(`[${(await site.ask('trace', 'c.txt'))[0].id}] succeeded`);
});
