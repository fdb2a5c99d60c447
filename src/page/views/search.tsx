// Traces a file. It asks only on Enter, since a name that the ledger lacks makes the daemon list `unread`.
import { useRef, useState } from 'preact/hooks';
import { pathOf } from '../api';
import { usePoll } from '../poll';
import type { Trace } from '../types';
import { hasEnded } from '../uploads';
import { Files } from './file';
import { Section } from './parts';
import { Text, Trouble } from './text';

const LIMIT = 50;

function Found({ match, feed, revision }: { match: string; feed?: string; revision: string }) {
  const path = pathOf('page/files', { match, feed, limit: LIMIT });
  // Only a file that is still on its way is worth asking after whenever something happens.
  const followed = useRef(revision);
  const { data, error } = usePoll<Trace[]>(path, { everyMs: 120_000, revision: followed.current });
  if (data?.some((trace) => !hasEnded(trace))) followed.current = revision;
  const nothing = (
    <>
      Nothing is known of “<Text>{match}</Text>”. For part of a name, put a * on each side.
    </>
  );
  return (
    <div class="found">
      {(data || !error) && <Files first={6} traces={data ?? []} empty={data ? nothing : 'Looking…'} />}
      {data?.length === LIMIT && <p class="note">These are the newest {LIMIT}.</p>}
      {error && <Trouble problem={error} />}
    </div>
  );
}

export function Search({ feed, revision }: { feed?: string; revision: string }) {
  const input = useRef<HTMLInputElement>(null);
  const [{ match, asked }, setQuery] = useState({ match: '', asked: 0 });
  const submit = (event: Event) => {
    event.preventDefault();
    setQuery({ match: input.current?.value.trim() ?? '', asked: asked + 1 });
  };
  return (
    <Section title="Trace a file" feed={feed}>
      <form onSubmit={submit}>
        <input
          ref={input}
          type="search"
          aria-label="Name, glob or id"
          placeholder="A name, *.csv or an id"
          autocapitalize="off"
          spellcheck={false}
          onInput={(event) => event.currentTarget.value || submit(event)}
        />
        <button type="submit">Trace</button>
      </form>
      {match && <Found key={`${asked} ${feed}`} match={match} feed={feed} revision={revision} />}
    </Section>
  );
}
