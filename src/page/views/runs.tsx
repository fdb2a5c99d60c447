import { listCounts, type Outcome, type RunRecord } from '../../core/run';
import { formatDuration } from '../../core/text';
import { pathOf } from '../api';
import { localTime } from '../clock';
import type { Tone } from '../figures';
import { usePoll } from '../poll';
import { Ago, Facts, FeedTag, Mark, Section } from './parts';
import { Rows } from './rows';
import { Text, Trouble } from './text';

const TONES: Record<Outcome, Tone> = {
  success: 'good',
  running: 'busy',
  partial: 'warn',
  interrupted: 'warn',
  failed: 'bad',
  crashed: 'bad',
  skipped: 'quiet',
};

function describe(run: RunRecord): string {
  const outcome = run.outcome === 'success' ? '' : run.outcome;
  return [outcome, listCounts(run)].filter(Boolean).join(': ') || 'nothing to do';
}

const summary = (run: RunRecord) => (
  <>
    <Mark tone={TONES[run.outcome]} />
    <span class="what">
      <span class="name">
        <FeedTag feed={run.feed} />
        {describe(run)}
      </span>
      {run.error && (
        <span class="under">
          <Text>{run.error}</Text>
        </span>
      )}
    </span>
    <span class="when">
      <Ago at={run.startedAt} />
    </span>
  </>
);

const detail = (run: RunRecord) => (
  <Facts
    of={[
      ['Run', `${run.runId} (${run.trigger})`],
      ['Outcome', run.outcome],
      ['Started', localTime(run.startedAt)],
      ['Took', run.outcome !== 'running' && formatDuration(run.durationMs)],
    ]}
  />
);

export function Runs({ feed, revision }: { feed?: string; revision: string }) {
  const { data, error } = usePoll<RunRecord[]>(pathOf('page/runs', { feed, limit: 25 }), {
    everyMs: 15_000,
    revision,
  });
  return (
    <Section title="Recent runs" feed={feed}>
      <Rows
        items={data ?? []}
        first={6}
        empty={data ? 'No run has had anything to do yet.' : 'Looking…'}
        keyOf={(run) => `${run.feed} ${run.runId}`}
        summary={summary}
        detail={detail}
      />
      {error && <Trouble problem={error} />}
    </Section>
  );
}
