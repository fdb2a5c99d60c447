// Three nodes and a quorum queue, whose leader is killed while a run is publishing to it.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { startBroker, withChannel } from '../support/rabbit.mjs';
import { seeded, sleep, until } from '../support/util.mjs';
import { audit } from './audit.mjs';
import { Producers } from './producers.mjs';
import { makeSite, QUEUE, Stage, startConsumer } from './stage.mjs';

const FILES = 30_000;

export async function leaderKill({ cli, root, seed }) {
  const first = await startBroker();
  const nodes = [first, await startBroker({ peer: first }), await startBroker({ peer: first })];
  for (const node of nodes.slice(1)) {
    await node.ctl('stop_app');
    await node.ctl('join_cluster', first.node.name);
    await node.ctl('start_app');
  }
  await withChannel(first.url, (channel) =>
    channel.assertQueue(QUEUE, { arguments: { 'x-queue-type': 'quorum' } }),
  );
  const describe = async (node) =>
    JSON.parse(await node.ctl('list_queues', 'leader', 'members', '--formatter', 'json'))[0];
  const { leader: leaderName, members } = await describe(first);
  assert.equal(members.length, 3);
  const leader = nodes.find(({ node }) => node.name === leaderName);
  const others = nodes.filter((node) => node !== leader);

  const site = makeSite(join(root, 'cluster'));
  const closeAccount = startConsumer(root, others[1].url);
  const producers = new Producers(seeded(seed));
  while (producers.count < FILES) {
    for (let drops = 0; drops < 3000; drops++) producers.drop(site.folders.unread);
    await producers.stop();
  }
  await sleep(200);

  // The leader is first in the list, so the run loses its connection and the queue its leader at once.
  const startedAt = Date.now();
  const stage = new Stage(cli, leader);
  const start = () => stage.startRun(site, { url: [leader, ...others].map(({ url }) => url).join() });
  const run = start();
  await until('the run to be under way', () => readdirSync(site.folders.read).length > FILES / 10);
  await leader.kill();
  await run.done;
  const tally = { endings: { [run.json?.outcome]: 1 }, ms: Date.now() - startedAt };
  // While it has no leader the queue may refuse messages, which are then left to the next run.
  assert(run.code === 0 || (run.code === 3 && /nacked/.test(run.stderr)), run.stderr);
  assert.match(run.stderr, /Reconnecting/);
  assert.notEqual((await describe(others[0])).leader, leaderName);

  const next = await start().done;
  assert.equal(next.code, 0, next.stderr);

  const verdict = audit([site], producers.drops, await closeAccount());
  for (const node of nodes.toReversed()) node.destroy();
  return { tallies: { 'leader-kill': tally }, verdicts: { cluster: verdict } };
}
