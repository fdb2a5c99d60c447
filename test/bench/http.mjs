// What a large upload and an open page cost the daemon.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch } from '../support/process.mjs';
import { CLI } from '../support/tools.mjs';
import { freePort, median, sleep, until } from '../support/util.mjs';

const TOKEN = 'a-token-for-the-benchmark';
const headers = { authorization: `Bearer ${TOKEN}` };

async function serving(rig, dir, work) {
  const port = await freePort();
  const flags = ['--dir', dir, '--broker', rig.broker.url, '--queue', await rig.queue(), '--listen', port];
  const daemon = launch([process.execPath, CLI, 'run', '--schedule', '0 0 29 2 *', ...flags], {
    env: { SWEEPER_TOKEN: TOKEN },
  });
  await until('the listener', () => daemon.stderr.includes('Serving'));
  return work(`http://127.0.0.1:${port}`, daemon.child.pid).finally(() => daemon.stop());
}

const proc = (pid, file) => readFileSync(`/proc/${pid}/${file}`, 'utf8');

/** Of the daemon and its child processes, those that have ended too. */
function cpuSeconds(pid) {
  const ticks = proc(pid, 'stat')
    .split(' ')
    .slice(13, 17)
    .reduce((sum, each) => sum + Number(each), 0);
  const children = readdirSync(`/proc/${pid}/task`).flatMap((task) =>
    proc(pid, `task/${task}/children`).split(' '),
  );
  return children.filter(Boolean).reduce((sum, child) => sum + cpuSeconds(child), ticks / 100);
}

export function upload(rig) {
  const path = join(rig.root, 'large.txt');
  const piece = randomBytes(16 * 2 ** 20);
  for (let pieces = 0; pieces < 64; pieces++) appendFileSync(path, piece);
  return serving(rig, rig.site(0), async (url, pid) => {
    const latencies = [];
    for (let index = 0; index < 101; index++) {
      const started = performance.now();
      const response = await fetch(`${url}/files/${index}.txt?wait=30s`, {
        method: 'PUT',
        headers,
        body: 'x'.repeat(1024),
      });
      assert.equal((await response.json()).state, 'published');
      latencies.push(performance.now() - started);
    }
    console.log(`  1 KiB, from request to published: ${median(latencies).toFixed(0)} ms`);
    const curl =
      (to, ...args) =>
      async () => {
        const started = performance.now();
        const { json } = await launch([
          'curl',
          '-sS',
          '--noproxy',
          '*',
          '-H',
          `Authorization: Bearer ${TOKEN}`,
          ...args,
          `${url}${to}?wait=5m`,
        ]).done;
        assert.deepEqual(
          [json].flat().map(({ state, size }) => [state, size]),
          [['published', 2 ** 30]],
        );
        return { seconds: (performance.now() - started) / 1000 };
      };
    await rig.interleave({
      '1 GiB by PUT': curl('/files/large.txt', '-T', path),
      '1 GiB in a form': curl('/files', '-F', `file=@${path}`),
    });
    return [
      ['peak memory, MB', Number(/VmHWM:\s+(\d+)/.exec(proc(pid, 'status'))[1]) * 1.024e-3, 'at most', 200],
    ];
  });
}

/** It asks for all that the page shows every 2 seconds, which is more than the page does. */
export function page(rig, count = 200_000) {
  return serving(rig, rig.site(count), async (url, pid) => {
    const read = async (path) => (await fetch(`${url}/page/${path}`, { headers })).json();
    const look = () => Promise.all(['overview', 'activity', 'runs', 'files?state=waiting'].map(read));
    assert.equal((await look())[0].sites[0].status.backlog, count);
    const [before, started] = [cpuSeconds(pid), performance.now()];
    while (performance.now() - started < 180_000) await Promise.all([look(), sleep(2000)]);
    const percent = ((cpuSeconds(pid) - before) / ((performance.now() - started) / 1000)) * 100;
    return [[`CPU with a backlog of ${count}, percent of a core`, percent, 'at most', 10]];
  });
}
