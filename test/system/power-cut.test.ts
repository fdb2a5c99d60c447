import { writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { mountDisk } from '../support/mounts.mjs';
import { Site } from '../support/site.mjs';
import { forTest } from './fixtures.mjs';

describe.each(['ext4', 'xfs'])('on %s', (type) => {
  test.each([2000, 200, 3])('%i announced files that nobody synced outlive a power cut', async (count) => {
    const disk = await forTest(mountDisk(type));
    const site = new Site({}, disk.dir);
    const names = site.dropMany(count);
    await site.sweep();
    disk.cutPower();
    expect(() => writeFileSync(site.path('unread', 'late.txt'), '')).toThrow(/EIO|EROFS/);
    disk.restart();

    const messages = await site.messages();
    expect(messages).toHaveLength(count);
    const damaged = names.filter((name) => site.text('read', name) !== `content of ${name}`);
    expect(damaged.length, 'files that lost their bytes').toBe(0);

    site.drop('next.txt');
    expect(await site.sweep()).toMatchObject({ outcome: 'success', pending: 0 });
    site.expectDelivered([...names, 'next.txt'], [...messages, ...(await site.messages())]);
  });
});
