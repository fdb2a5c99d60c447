// Injects faults, one at a time, into sweepers that are at work.
//
// Each file in scenes/ has a class that sets up folders and producers, and the kinds of fault that it stages:
//   FAULTS[kind].inject(scene, random)  says what came of the fault, or nothing if it met no work under way
//   scene.finish()                      lets sweeper catch up, undisturbed
//   scene.judge(account)                gives the verdict, from the folders and what was received
import { join } from 'node:path';
import { QUORUM, startBroker, withChannel } from '../support/rabbit.mjs';
import { seeded } from '../support/util.mjs';
import * as feeds from './scenes/feeds.mjs';
import * as http from './scenes/http.mjs';
import * as power from './scenes/power.mjs';
import * as records from './scenes/records.mjs';
import * as runs from './scenes/runs.mjs';
import * as uploader from './scenes/uploader.mjs';
import * as workers from './scenes/workers.mjs';
import { QUEUE, Stage, startConsumer } from './stage.mjs';

const SCENES = { runs, power, uploader, records, feeds, http, workers };
const MAX_MISSES = 20;

export const KINDS = Object.fromEntries(
  Object.entries(SCENES).flatMap(([scene, { FAULTS }]) =>
    Object.entries(FAULTS).map(([kind, fault]) => [kind, { ...fault, scene }]),
  ),
);

/** Every kind once, so that a short campaign has them all; then by weight. */
function* schedule(kinds, random) {
  const urn = kinds.flatMap((kind) => Array(KINDS[kind].weight).fill(kind));
  yield* kinds;
  for (;;) yield random.pick(urn);
}

async function inject(kind, scene, random, stage) {
  for (let misses = 0; misses < MAX_MISSES; misses++) {
    const ending = await KINDS[kind].inject(scene, random);
    if (ending) return ending;
  }
  throw new Error(`It met no work in ${MAX_MISSES} tries. The last sweeper said: ${stage.last?.stderr}`);
}

export async function campaign({ cli, root, faults, seed, kinds }) {
  const broker = await startBroker();
  await withChannel(broker.url, (channel) => channel.assertQueue(QUEUE, QUORUM));
  const closeAccount = startConsumer(root, broker.url);
  const stage = new Stage(cli, broker);
  const scenes = new Map();
  const tallies = {};
  const halts = [];

  // Each fault has a generator of its own, so that timing cannot change their sequence.
  const plan = seeded(seed);
  const order = schedule(kinds, plan);
  for (let count = 1; count <= faults && !halts.length; count++) {
    const kind = order.next().value;
    const random = seeded(plan.below(2 ** 31));
    const { scene: name } = KINDS[kind];
    const startedAt = Date.now();
    try {
      if (!scenes.has(name))
        scenes.set(name, await new SCENES[name].Scene(stage, join(root, name), seeded(seed + 1)).open());
      const ending = await inject(kind, scenes.get(name), random, stage);
      tallies[kind] ??= { endings: {}, ms: 0 };
      tallies[kind].endings[ending] = (tallies[kind].endings[ending] ?? 0) + 1;
      tallies[kind].ms += Date.now() - startedAt;
    } catch (error) {
      // What has happened so far is still judged, since it may tell why.
      halts.push(`fault ${count} (${kind}): ${error.stack}`);
    }
    if (count % 100 === 0) console.log(`  ${count} faults`);
  }

  for (const [name, scene] of scenes)
    await scene.finish().catch((error) => halts.push(`the end of ${name}: ${error.stack}`));
  const account = await closeAccount();
  const verdicts = Object.fromEntries([...scenes].map(([name, scene]) => [name, scene.judge(account)]));
  verdicts.all = {
    summary: `${stage.started} sweepers started, ${account.length} messages received`,
    violations: { 'crashes of its own': stage.crashes, 'halts of the campaign': halts },
  };
  broker.destroy();
  return { tallies, verdicts };
}
