// The small pieces that the sections share.
import type { ComponentChildren } from 'preact';
import { useId } from 'preact/hooks';
import { ago, localTime } from '../clock';
import type { Tone } from '../figures';
import { Text } from './text';

/** Each tone has a shape of its own, for those who cannot tell the colours apart. */
const SHAPES: Record<Tone, string> = {
  good: 'M4.8 8.3l2.2 2.2 4.2-4.7',
  warn: 'M8 4.5v4.2M8 11.4v.1',
  bad: 'M5.5 5.5l5 5M10.5 5.5l-5 5',
  busy: 'M8 4.5V8l2.3 1.6',
  quiet: 'M5 8h6',
};

export const Mark = ({ tone }: { tone: Tone }) => (
  <svg class={`mark ${tone}`} viewBox="0 0 16 16" aria-hidden="true">
    <circle cx="8" cy="8" r="8" />
    <path d={SHAPES[tone]} />
  </svg>
);

export const State = ({ of: [tone, word] }: { of: [Tone, string] }) => (
  <span class={`state ${tone}`}>
    <Mark tone={tone} />
    {word}
  </span>
);

export const Ago = ({ at }: { at: string }) => (
  <time dateTime={at} title={localTime(at)}>
    {ago(at)}
  </time>
);

export const FeedTag = ({ feed }: { feed?: string }) => (feed ? <span class="tag">{feed}</span> : null);

interface SectionProps {
  title: string;
  /** The feed to which it is narrowed. */
  feed?: string;
  tools?: ComponentChildren;
  children: ComponentChildren;
}

export function Section({ title, feed, tools, children }: SectionProps) {
  const id = useId();
  return (
    <section class="card" aria-labelledby={id}>
      <header>
        <h2 id={id}>{title}</h2>
        <FeedTag feed={feed} />
        <div class="tools">{tools}</div>
      </header>
      {children}
    </section>
  );
}

export type Fact = [label: string, value: ComponentChildren];

/** Leaves out those with no value. */
export const Facts = ({ of }: { of: Fact[] }) => (
  <dl class="facts">
    {of
      .filter(([, value]) => value)
      .map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{typeof value === 'string' ? <Text>{value}</Text> : value}</dd>
        </div>
      ))}
  </dl>
);

export const More = ({ isAll, label, set }: { isAll: boolean; label: string; set(all: boolean): void }) => (
  <button type="button" class="link more" aria-expanded={isAll} onClick={() => set(!isAll)}>
    {isAll ? 'Show fewer' : label}
  </button>
);
