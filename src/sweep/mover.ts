// The first half of a batch's way: choose the targets, journal the moves, make them.
import { zip } from '../core/async';
import type { Claim } from '../core/claim';
import type { Result } from '../spool/task';
import type { Books } from './books';
import type { Run } from './run';

export type Moved = [Claim, Result];

const bytesOf = (claims: Claim[]): number => claims.reduce((sum, claim) => sum + claim.stat.size, 0);

/**
 * Returns each claim, in order, with its final target and what came of it. With `strict`, a source
 * that no longer matches its claim's stat is left where it is.
 */
export async function moveBatch(run: Run, books: Books, drafts: Claim[], strict: boolean): Promise<Moved[]> {
  const wishes = drafts.map((draft) => {
    const { id, from, source, to, target, stat } = draft;
    return {
      id,
      from,
      source,
      to,
      target,
      expect: strict ? stat : undefined,
      reserved: !books.reserve(draft),
    };
  });
  const plans = await run.pool.run('plan', 0, wishes);

  const journalled: Moved[] = [];
  const outcomes = zip(drafts, plans).map(([claim, plan]): Moved => {
    if (plan.is !== 'planned') return [claim, plan];
    if (plan.stat) claim.stat = plan.stat;
    if (plan.target) {
      books.release(claim);
      claim.target = plan.target;
    }
    const outcome: Moved = [claim, { is: 'left' }];
    const isOurs = !plan.target || books.reserve(claim);
    if (isOurs && !(run.halt.aborted && claim.from === 'unread')) journalled.push(outcome);
    return outcome;
  });
  if (!journalled.length) return outcomes;

  const claims = journalled.map(([claim]) => claim);
  await run.groupCommit(() => {
    for (const claim of claims) run.ledger.outbox.save(claim);
  });
  const orders = claims.map((claim) => {
    const { id, from, source, to, target, stat, keep, marker } = claim;
    const knownSha256 = keep ? (run.ledger.kept.get(source)?.sha256 ?? undefined) : undefined;
    return {
      id,
      from,
      source,
      to,
      target,
      stat,
      keep,
      marker,
      knownSha256,
      wantContent: books.wantsContent(claim),
    };
  });
  const results = await run.pool.run('move', bytesOf(claims), orders);
  for (const [outcome, result] of zip(journalled, results)) outcome[1] = result;
  return outcomes;
}
