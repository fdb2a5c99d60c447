// A place to drop files, and each one's way to its result.
import { useContext, useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { formatSize } from '../../core/text';
import { ApiContext } from '../api';
import type { Tone } from '../figures';
import type { SiteOverview } from '../types';
import { isOver, type Upload, Uploads } from '../uploads';
import { resultFacts, stateOf, whyOf } from './file';
import { Facts, FeedTag, Section, State } from './parts';
import { Hint, Text } from './text';

function stageOf({ id, trace, error, sentBytes }: Upload): [Tone, string] {
  if (trace) return stateOf(trace);
  if (id) return ['busy', 'received'];
  if (error) return ['bad', error.isRetryable ? 'broke off' : 'refused'];
  return ['busy', sentBytes === undefined ? 'in line' : 'sending'];
}

function Progress({ upload, uploads }: { upload: Upload; uploads: Uploads }) {
  const { file, site, id, trace, error, sentBytes } = upload;
  const why = trace && !trace.result && whyOf(trace);
  const isSending = !id && !error;
  return (
    <li>
      <div class="line">
        <span class="what">
          <span class="name">
            <Text>{file.name}</Text>
          </span>
          <span class="under">
            <FeedTag feed={site.feed} />
            {formatSize(file.size)}
            {trace?.state === 'published' && trace.destination && (
              <Text>{`, sent to ${trace.destination}`}</Text>
            )}
          </span>
        </span>
        <span class="when">
          <span role="status">
            <State of={stageOf(upload)} />
          </span>
          {!id && (!error || error.isRetryable) && (
            <button
              type="button"
              class="link"
              onClick={() => (error ? uploads.send(upload) : uploads.remove([upload]))}
            >
              {error ? 'Try again' : 'Cancel'}
            </button>
          )}
        </span>
      </div>
      {isSending && <progress aria-label="Sent so far" max={file.size || 1} value={sentBytes ?? 0} />}
      <Facts
        of={[
          ['Why', error?.message ?? why],
          ['What to do', (error ?? trace)?.hint && <Hint>{(error ?? trace)?.hint ?? ''}</Hint>],
          ...(trace ? resultFacts(trace) : []),
        ]}
      />
    </li>
  );
}

function useUploads(): Uploads {
  const api = useContext(ApiContext);
  const [, setChanges] = useState(0);
  const [uploads] = useState(() => new Uploads(api, () => setChanges((count) => count + 1)));
  useEffect(() => {
    const warn = (event: Event) =>
      uploads.list.some(({ id, error }) => !id && !error) && event.preventDefault();
    addEventListener('beforeunload', warn);
    return () => {
      removeEventListener('beforeunload', warn);
      uploads.remove(uploads.list);
    };
  }, [uploads]);
  return uploads;
}

export function Send({ feed, sites }: { feed?: string; sites: SiteOverview[] }) {
  const uploads = useUploads();
  const input = useRef<HTMLInputElement>(null);
  const [isOverZone, setOverZone] = useState(false);
  const [target, setTarget] = useState<string>();
  // Files that came before a feed was chosen. A file sent to the wrong feed cannot be called back.
  const [held, hold] = useState<File[]>([]);
  // At once: `useEffect` would leave the old target in place until the next paint.
  useLayoutEffect(() => setTarget(feed), [feed]);

  const open = sites.filter(({ canUpload }) => canUpload);
  const site = open.length === 1 ? open[0] : open.find((each) => each.feed === target);
  const take = (files: FileList | null | undefined) =>
    site ? uploads.add([...(files ?? [])], site) : hold([...held, ...(files ?? [])]);
  const ended = uploads.list.filter(isOver);

  if (!open.length) {
    return (
      <Section title="Send a file">
        <p class="empty">
          This page is read-only. To send files from it, set <code>tokenFile</code> on the daemon.
        </p>
      </Section>
    );
  }
  const tools = open.length > 1 && (
    <select
      aria-label="Feed to send to"
      value={target ?? ''}
      onChange={(event) => setTarget(event.currentTarget.value)}
    >
      <option value="">Choose a feed</option>
      {open.map((each) => (
        <option key={each.feed} value={each.feed}>
          {each.feed}
        </option>
      ))}
    </select>
  );
  return (
    <Section title="Send a file" feed={tools ? undefined : site?.feed} tools={tools}>
      <button
        type="button"
        class={isOverZone ? 'zone over' : 'zone'}
        onClick={() => input.current?.click()}
        onDragOver={() => setOverZone(true)}
        onDragLeave={() => setOverZone(false)}
        onDrop={({ dataTransfer }) => {
          setOverZone(false);
          take(dataTransfer?.files);
        }}
      >
        Drop files here, or <span class="link">choose them</span>
      </button>
      <input
        ref={input}
        type="file"
        multiple
        hidden
        onChange={({ currentTarget }) => {
          take(currentTarget.files);
          currentTarget.value = '';
        }}
      />
      {held.length > 0 && (
        <p class="held" role="status">
          <span>
            <Text>{held.length > 1 ? `${held.length} files` : (held[0]?.name ?? '')}</Text>
            {!site && ': choose a feed above'}
          </span>
          {site && (
            <button
              type="button"
              class="link"
              onClick={() => {
                uploads.add(held, site);
                hold([]);
              }}
            >
              Send to {site.feed}
            </button>
          )}
          <button type="button" class="link" onClick={() => hold([])}>
            Cancel
          </button>
        </p>
      )}
      <ul class="rows uploads">
        {uploads.list.map((upload) => (
          <Progress key={upload.key} upload={upload} uploads={uploads} />
        ))}
      </ul>
      {ended.length > 0 && (
        <button type="button" class="link more" onClick={() => uploads.remove(ended)}>
          Clear finished
        </button>
      )}
    </Section>
  );
}
