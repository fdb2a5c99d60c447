import { test } from 'vitest';
import { KINDS } from '../chaos/campaign.mjs';
import { expectCleanCampaign } from '../chaos/short-campaign.mjs';

test('a short campaign with the kinds of fault that need root violates no guarantee', async () => {
  const kinds = Object.keys(KINDS).filter((kind) => KINDS[kind].needsRoot);
  await expectCleanCampaign(kinds, 20, '--only', kinds.join());
});
