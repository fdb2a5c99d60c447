// An object-store mount: a rename changes the inode number, and nothing can exclude a second run.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mountView } from '../support/mounts.mjs';
import { Site, scratch } from '../support/site.mjs';
import { filesUnder } from '../support/util.mjs';
import { findings, forTest } from './fixtures.mjs';

test('with unread on rclone, each file is sent once and unread ends empty', async () => {
  const store = scratch();
  const site = new Site({ UNREAD: store });
  const names = site.dropMany(5);
  site.settings.UNREAD = (await forTest(mountView('rclone', store))).dir;

  for (let run = 0; run < 3; run++) await site.sweep();
  const messages = await site.messages();
  expect(messages.map((message) => message.originalName).sort()).toEqual(names);

  // Writers behind a mount cannot be seen, so sources may be held until recheckFor has passed.
  await site.sweep({ env: { SWEEPER_RECHECK_FOR: '1ms' } });
  site.expectDelivered(names, messages);
  expect([await site.messages(), filesUnder(store)]).toEqual([[], []]);
});

test('with state on rclone, check fails and says to keep it on a local disk', async () => {
  const mount = await forTest(mountView('rclone', scratch()));
  const site = new Site({ STATE: join(mount.dir, 'state.db') });
  expect(await findings(site, 'fail')).toEqual([expect.stringMatching(/state.*local disk/s)]);
  expect((await site.sweeper('check')).code).not.toBe(0);
});
