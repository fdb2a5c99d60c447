// What the tests of `sweeper consume` share.
import { existsSync } from 'node:fs';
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
