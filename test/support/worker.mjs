// What the tests of `sweeper consume` share.
import { existsSync, rmSync } from 'node:fs';
import { onChannel, Site } from './site.mjs';

/** A command that appends the file's name to the site's `log`, then runs `script`. */
export const logging = (script = '') => [
  '--',
  'sh',
  '-c',
  `printf '%s\\n' "$SWEEPER_FILE_NAME" >> log; ${script}`,
];

/** Like `logging`, and fails for the files whose names hold "bad". */
export const failingBad = logging('case $SWEEPER_FILE_NAME in *bad*) exit 1;; esac');

export const linesOf = (site, name = 'log') =>
  existsSync(site.path(name)) ? site.text(name).trimEnd().split('\n') : [];

export const drained = (site, ...args) => site.sweeper('consume', '--drain', '--json', ...args);

export async function swept(names, settings) {
  const site = new Site({ ORDER: 'name', ...settings });
  for (const name of names) site.drop(name);
  await site.sweep();
  return site;
}

/** How many messages are ready in a queue. */
export const depthOf = async (site, queue = site.queue) =>
  (await onChannel((channel) => channel.checkQueue(queue), site.settings.BROKER)).messageCount;

/** The fields of the nth record's message, all but `record`. */
export const recordFields = (index, count = index) => ({
  id: `r${index}`,
  fileId: 'file',
  fileName: 'orders.csv',
  originalName: 'orders.csv',
  index,
  count,
  line: index + 1,
});

/** The bodies of a file's messages. Each record is given as JSON text, which is kept as it is. */
export const recordBodies = (records) =>
  records.map(
    (text, at) => `${JSON.stringify(recordFields(at + 1, records.length)).slice(0, -1)},"record":${text}}`,
  );

/** Publishes each body, or `[body, properties]`, as a record's message unless the properties say otherwise. */
export const publishRecords = (site, messages, queueOptions = {}) =>
  onChannel(async (channel) => {
    await channel.assertQueue(site.queue, queueOptions);
    for (const message of messages) {
      const [body, properties] = Array.isArray(message) ? message : [message];
      const standard = { type: 'sweeper.record', contentType: 'application/json' };
      channel.sendToQueue(site.queue, Buffer.from(body), { ...standard, ...properties });
    }
    await channel.waitForConfirms();
  });

/** A site with no `read`, whose queue holds these records. */
export async function withRecords(records, settings) {
  const site = new Site({ RETRY_DELAY: '10ms', ...settings });
  rmSync(site.path('unread'), { recursive: true });
  await publishRecords(site, recordBodies(records));
  return site;
}

export const deadHeaders = async (site) =>
  (await site.take(`${site.queue}.dead`)).map(({ properties }) => properties.headers);
