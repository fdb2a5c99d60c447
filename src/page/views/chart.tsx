// Files over time, as stacked bars. The legend has the totals, or the figures of the bar that is pointed at.
import { useState } from 'preact/hooks';
import { formatCount, formatDuration } from '../../core/text';
import { pathOf } from '../api';
import { usePoll } from '../poll';
import type { Activity, Bucket } from '../types';
import { Section } from './parts';
import { Trouble } from './text';

const SPANS = { '1h': 'hour', '24h': '24 hours', '7d': '7 days', '30d': '30 days' };
type Span = keyof typeof SPANS;
/** From the bottom up. */
const SERIES = ['published', 'duplicates', 'unknown', 'failed'] as const;
const HEIGHT = 100;
/** One failure among thousands must still show. */
const LEAST_HEIGHT = 2;
const KEYS: Record<string, number> = { ArrowLeft: -1, ArrowRight: 1, Home: -1e6, End: 1e6 };

const sumOf = (bucket: Bucket) => SERIES.reduce((sum, name) => sum + bucket[name], 0);

/** A round number, at least `most`, whose half is whole. */
function ceilingOf(most: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, most)));
  return ([1, 2, 4, 6, 8].find((step) => step * power >= Math.max(2, most)) ?? 10) * power;
}

function timeOf(at: string, withDay: boolean, withHour: boolean): string {
  return new Date(at).toLocaleString(undefined, {
    ...(withDay && { month: 'short', day: 'numeric' }),
    ...(withHour && { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' }),
  });
}

function Bar({ bucket, x, ceiling }: { bucket: Bucket; x: number; ceiling: number }) {
  let y = HEIGHT;
  return (
    <>
      {SERIES.filter((name) => bucket[name]).map((name) => {
        const height = Math.max(LEAST_HEIGHT, (bucket[name] / ceiling) * HEIGHT);
        y -= height;
        return <rect key={name} class={name} x={x + 0.14} width={0.72} y={y} height={height} />;
      })}
    </>
  );
}

function Plot({ activity: { buckets, stepMs }, span }: { activity: Activity; span: Span }) {
  const [pointed, point] = useState<number>();
  const last = buckets.length - 1;
  const most = Math.max(0, ...buckets.map(sumOf));
  const ceiling = ceilingOf(most);
  const isLong = span.endsWith('d');
  const bucket = buckets[pointed ?? -1];
  const period = bucket
    ? `${formatDuration(stepMs)} from ${timeOf(bucket.at, isLong, true)}`
    : `Last ${SPANS[span]}`;
  const legend = SERIES.filter((name) => name === 'published' || buckets.some((each) => each[name])).map(
    (name) => {
      const count = (bucket ? [bucket] : buckets).reduce((sum, each) => sum + each[name], 0);
      return { name, text: `${formatCount(count)} ${name}` };
    },
  );
  const moveTo = (index: number) => point(Math.min(last, Math.max(0, index)));

  return (
    <>
      <div class="chart">
        <div class="scale" aria-hidden="true">
          {[ceiling, ceiling / 2, 0].map((value) => (
            <span>{most ? formatCount(value) : ''}</span>
          ))}
        </div>
        <div
          class="plot"
          role="slider"
          tabIndex={0}
          aria-label="Time"
          aria-valuemin={0}
          aria-valuemax={last}
          aria-valuenow={pointed ?? last}
          aria-valuetext={`${period}: ${legend.map(({ text }) => text).join(', ')}`}
          onBlur={() => point(undefined)}
          onPointerLeave={() => point(undefined)}
          onPointerMove={({ clientX, currentTarget }) => {
            const { left, width } = currentTarget.getBoundingClientRect();
            moveTo(Math.floor(((clientX - left) / width) * buckets.length));
          }}
          onKeyDown={(event) => {
            const step = KEYS[event.key];
            if (!step) return;
            event.preventDefault();
            moveTo((pointed ?? buckets.length) + step);
          }}
        >
          <svg viewBox={`0 0 ${buckets.length} ${HEIGHT}`} preserveAspectRatio="none" aria-hidden="true">
            {bucket && <rect class="pointed" x={pointed} width={1} height={HEIGHT} />}
            <path d={[0, HEIGHT / 2, HEIGHT].map((y) => `M0 ${y}H${buckets.length}`).join('')} />
            {buckets.map((each, x) => (
              <Bar key={each.at} bucket={each} x={x} ceiling={ceiling} />
            ))}
          </svg>
          {!most && <p class="empty">No files in the last {SPANS[span]}</p>}
        </div>
        <div class="times" aria-hidden="true">
          {[0, 1, 2, 3].map((quarter) => {
            const at = buckets[Math.floor((quarter * buckets.length) / 4)]?.at;
            return <span>{at && timeOf(at, isLong, !isLong)}</span>;
          })}
          <span>now</span>
        </div>
      </div>
      <p class="legend">
        <span class="note">{period}</span>
        {legend.map(({ name, text }) => (
          <span key={name} class={`key ${name}`}>
            {text}
          </span>
        ))}
      </p>
    </>
  );
}

export function Chart({ feed, revision }: { feed?: string; revision: string }) {
  const [span, setSpan] = useState<Span>('1h');
  const { data, error } = usePoll<Activity>(pathOf('page/activity', { span, feed }), {
    everyMs: 15_000,
    revision,
  });
  const tools = (
    <div class="switch">
      {(Object.keys(SPANS) as Span[]).map((each) => (
        <button key={each} type="button" aria-pressed={each === span} onClick={() => setSpan(each)}>
          {each}
        </button>
      ))}
    </div>
  );
  return (
    <Section title="Files over time" feed={feed} tools={tools}>
      <div class="chart-room">{data && <Plot activity={data} span={span} />}</div>
      {error && <Trouble problem={error} />}
    </Section>
  );
}
