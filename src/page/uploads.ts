// Sends files, and follows each to its end.
import { sleep } from '../core/async';
import { Semaphore } from '../core/semaphore';
import { formatSize } from '../core/text';
import { type Api, filePath, RequestError } from './api';
import { whenVisible } from './clock';
import type { SiteOverview, Trace } from './types';

export interface Upload {
  /** The `Idempotency-Key`, by which a second try cannot make a second file. */
  key: string;
  file: File;
  site: SiteOverview;
  stop: AbortController;
  /** None while it waits for its turn. */
  sentBytes?: number;
  /** From the moment that the daemon has the file. */
  id?: string;
  trace?: Trace;
  error?: RequestError;
}

/** A browser opens six connections to a host. Sending and following take this many each, so that the page stays live. */
const AT_ONCE = 2;

/** `crypto.randomUUID` is missing from a page that came over plain HTTP. */
const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join('-');

export const hasEnded = ({ state, resultAwaited }: Trace) =>
  state !== 'waiting' && state !== 'pending' && !resultAwaited;

export const isOver = ({ id, trace, error }: Upload): boolean =>
  error ? !id || !error.isRetryable : !!trace && hasEnded(trace);

async function check({ file, site }: Upload): Promise<void> {
  if (file.size > site.maxUpload) {
    const message = `It has ${formatSize(file.size)}, and maxUpload is ${formatSize(site.maxUpload)}`;
    throw new RequestError(413, message, 'Raise maxUpload, or put the file into the folder.');
  }
  // A dropped folder looks like a file until it is read.
  await (file.size ? file.slice(0, 1) : file).arrayBuffer().catch(() => {
    throw new RequestError(400, 'The browser cannot read it', 'If it is a folder, drop the files in it.');
  });
}

export class Uploads {
  /** Newest first. */
  list: Upload[] = [];
  private readonly sending = new Semaphore(AT_ONCE);
  private readonly following = new Semaphore(AT_ONCE);

  constructor(
    private readonly api: Api,
    private readonly onChange: () => void,
  ) {}

  add(files: File[], site: SiteOverview): void {
    const added = files.map((file) => ({ key: newKey(), file, site, stop: new AbortController() }));
    this.list = [...added, ...this.list];
    for (const upload of added) void this.send(upload);
  }

  /** Breaks off those that are still being sent. */
  remove(uploads: Upload[]): void {
    for (const { stop } of uploads) stop.abort();
    this.list = this.list.filter(({ stop }) => !stop.signal.aborted);
    this.onChange();
  }

  async send(upload: Upload): Promise<void> {
    const { key, file, site } = upload;
    const stop = upload.stop.signal;
    const onProgress = (sentBytes: number) => this.update(upload, { sentBytes });
    this.update(upload, { error: undefined, sentBytes: undefined });
    try {
      const { id } = await this.sending.run(async () => {
        await check(upload);
        stop.throwIfAborted();
        onProgress(0);
        return this.api.put<{ id: string }>(filePath(site.feed, file.name), file, { key, stop, onProgress });
      });
      this.update(upload, { id });
      await this.follow(upload, filePath(site.feed, id));
    } catch (error) {
      if (!stop.aborted) this.update(upload, { error: error as RequestError });
    }
  }

  private async follow(upload: Upload, path: string): Promise<void> {
    const stop = upload.stop.signal;
    const ask = async () => {
      await whenVisible();
      stop.throwIfAborted();
      // The daemon holds the request until the very end, so a short wait is what shows the steps between.
      const isLastStep = upload.trace?.resultAwaited && !this.following.hasWaiting;
      const trace = await this.api.get<Trace>(`${path}?wait=${isLastStep ? 5 : 1}s`, stop);
      this.update(upload, { trace, error: undefined });
    };
    while (!stop.aborted && !isOver(upload)) {
      await this.following.run(ask).catch((error) => this.update(upload, { error }));
      await sleep(upload.error ? 2000 : 500);
    }
  }

  private update(upload: Upload, change: Partial<Upload>): void {
    Object.assign(upload, change);
    this.onChange();
  }
}
