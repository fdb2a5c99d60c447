// Decides what is to become of each entry of a snapshot. It moves nothing, so a dry run shares it.
import type { FileStat, Marker, TargetFolder } from '../core/claim';
import { matcher } from '../core/globs';
import { markerName } from '../core/markers';
import { joinName, publicName } from '../core/names';
import { type Route, whyUnsendable } from '../core/route';
import { iso } from '../core/text';
import { findWriters } from '../spool/writers';
import type { Rules } from './options';
import type { Snapshot } from './snapshot';

/** The longest that a run waits for files to settle. */
export const MAX_SETTLE_WAIT_MS = 5000;

/** Closing a file raises no event, so a watcher has to look again. */
export const WRITER_RECHECK_MS = 1000;

export interface Take {
  is: 'take';
  name: string;
  stat: FileStat;
  to: TargetFolder;
  /** Where it goes if the name is free. */
  target: string;
  route?: Route;
  reason?: string;
  marker?: Marker;
  /** When it will have settled. */
  dueAt: number;
}

export type Fate = Take | { is: 'wait'; name: string; reason: string; wakeAt?: number };

export type Router = (originalName: string) => Route | undefined;

export function router(routes: Route[]): Router {
  const matchers = routes.map((route) => matcher(route.match));
  return (originalName) => routes[matchers.findIndex((matches) => matches(originalName))];
}

/**
 * Producers set mtime as they like, so this goes by ctime. If that comes from a file server whose
 * clock is ahead, the time since we saw the file ourselves counts instead.
 */
export const settlesAt = (stat: FileStat, seenAt: number, settle: number): number =>
  Math.min(stat.ctimeMs, seenAt) + settle;

function archiveFolder(layout: string | undefined, time: number): string {
  const [yyyy, mm, dd, hh] = iso(time).split(/[-T:]/);
  const parts: Record<string, string | undefined> = { yyyy, mm, dd, hh };
  return layout?.replace(/\{(\w+)\}/g, (_, part: string) => parts[part] ?? '') ?? '';
}

/** Files that settle after `deadline` wait. Makes the pass over /proc, so call it right after the snapshot. */
export function triage(snapshot: Snapshot, rules: Rules, deadline: number): (index: number) => Fate {
  const { names, stats, markers, takenAt } = snapshot;
  const routeOf = router(rules.routes);
  const isBeingWritten = findWriters();
  const archive = archiveFolder(rules.archiveLayout, takenAt);

  return (index) => {
    const name = names[index] as string;
    const stat = stats.at(index);
    const kind = stats.kind(index);
    const wait = (reason: string, wakeAt?: number): Fate => ({ is: 'wait', name, reason, wakeAt });

    let marker: Marker | undefined;
    if (rules.doneMarker && markers && kind === 'file') {
      marker = { name: markerName(rules.doneMarker, name), ctimeMs: markers.ctime(index) };
      const shown = publicName(marker.name);
      if (markers.kind(index) === 'absent' || markers.kind(index) === 'denied')
        return wait(`no ${shown} yet`);
      // `keep` leaves markers in place, so this one may be the last version's.
      if (snapshot.takenBefore.has(index) && marker.ctimeMs < stat.ctimeMs)
        return wait(`no new ${shown} yet`);
      // It may also vouch for files that the listing missed, which removing it now would strand.
      const isLate = marker.ctimeMs > (snapshot.listedAt ?? Number.POSITIVE_INFINITY) + 1;
      if (isLate && !rules.doneMarker.includes('{name}'))
        return wait(`${shown} came during the run`, marker.ctimeMs);
    }
    if (kind === 'file' && stat.size < rules.minSize) return wait('smaller than minSize');
    if (isBeingWritten(name, stat.ino)) return wait('open for writing', Date.now() + WRITER_RECHECK_MS);
    const dueAt = settlesAt(stat, takenAt, rules.settle);
    // Leaving a file whose ctime is in the future would not help: the next run starts counting anew.
    const limit = stat.ctimeMs > takenAt + 1000 ? takenAt + MAX_SETTLE_WAIT_MS : deadline;
    if (dueAt > limit && dueAt > Date.now()) return wait('not settled', dueAt);

    const originalName = publicName(name);
    const take: Take = { is: 'take', name, stat, to: 'unknown', target: originalName, marker, dueAt };
    if (kind === 'other') return { ...take, reason: 'is not a regular file' };
    const route = routeOf(originalName);
    if (!route) return { ...take, reason: 'matches no include pattern or route' };
    const reason = whyUnsendable(route, originalName, stat.size);
    if (reason) return { ...take, to: 'failed', reason };
    take.to = 'read';
    take.target = joinName(archive, originalName);
    take.route = route;
    return take;
  };
}
