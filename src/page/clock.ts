// Ages are told by the daemon's clock, since the browser's may be wrong.
import { formatDuration } from '../core/text';

/** The `Date` header has whole seconds and takes time to arrive, so a small difference means nothing. */
const TOLERANCE_MS = 5000;
let offsetMs = 0;

export function setClock(dateHeader: string | null): void {
  const difference = Date.parse(dateHeader ?? '') - Date.now();
  if (!Number.isNaN(difference)) offsetMs = Math.abs(difference) > TOLERANCE_MS ? difference : 0;
}

export const ageOf = (iso: string): number => Date.now() + offsetMs - Date.parse(iso);

/** No finer than seconds, and past a minute no finer than minutes, so that the page is not restless. */
export function formatAge(ms: number): string {
  const unit = ms < 60_000 ? 1000 : 60_000;
  return formatDuration(Math.max(1, Math.floor(ms / unit)) * unit);
}

export const ago = (iso: string): string => `${formatAge(ageOf(iso))} ago`;

export const localTime = (iso: string): string =>
  new Date(iso).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'long' });

export async function whenVisible(): Promise<void> {
  while (document.hidden)
    await new Promise((resolve) => document.addEventListener('visibilitychange', resolve, { once: true }));
}
