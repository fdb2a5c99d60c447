// What the tests of results share.
import { onChannel, Site } from './site.mjs';
import { until } from './util.mjs';

/** A site that asks for answers on a queue of its own, `site.replies`. */
export function asking(settings = {}, dir = undefined) {
  const site = new Site({ ORDER: 'name', RETRY_DELAY: '10ms', ...settings }, dir);
  site.settings.RESULTS ??= `${site.queue}.results`;
  return Object.assign(site, { replies: site.settings.RESULTS });
}

/** Publishes each `[correlationId, body, properties]`. A body that is no string or Buffer goes as JSON. */
export const reply = (queue, replies) =>
  onChannel(async (channel) => {
    for (const [correlationId, body, properties] of replies) {
      const bytes = Buffer.from(
        typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body),
      );
      channel.sendToQueue(queue, bytes, { correlationId, ...properties });
    }
    await channel.waitForConfirms();
  });

export const success = (id, output = null) => [id, { id, ok: true, output }];
export const failure = (id, error = 'no') => [id, { id, ok: false, exitCode: 1, error }];

export const takeIds = async (site) => (await site.take()).map(({ properties }) => properties.correlationId);

export const traceOf = async (site, query) => (await site.ask('trace', query))[0];

export const countsOf = async (site) => (await site.ask('status')).results;

/** Waits until the ledger has this many files with all their answers. */
export const untilAnswered = (site, count) =>
  until(`${count} results`, () => {
    try {
      return site.sql('SELECT count(*) AS n FROM results WHERE awaited = 0')[0].n === count;
    } catch {
      return false;
    }
  });
