// Carries out a batch of journalled moves. When it returns, every move it reports is on disk.
import { renameSync, unlinkSync } from 'node:fs';
import type { Claim, FileStat, Folders } from '../core/claim';
import { causeOf, codeOf, type Problem } from '../core/errors';
import { dirOf, pathOf, publicName } from '../core/names';
import { copy, type Move, releaseSource } from './copy';
import { digest } from './digest';
import { syncFolder } from './folders';
import { faultOf, isFileError, isGone, type Result, type TaskContext, tryLstat, type Unmoved } from './task';

export interface Order extends Move, Pick<Claim, 'keep' | 'marker'> {
  wantContent: boolean;
  /** With `keep`: the hash of the version last taken. */
  knownSha256?: string;
}

type Step = Unmoved | { is: 'placed'; stat: FileStat; copied: boolean };

function setback(folders: Folders, order: Order, error: unknown): Unmoved {
  if (isGone(error) && !tryLstat(pathOf(folders[order.from], order.source))) return { is: 'vanished' };
  // Somebody has tidied away the empty subfolder made for it. The next plan makes it again.
  if (isGone(error) && tryLstat(folders[order.to])) return { is: 'left' };
  if (isFileError(error)) return { is: 'stuck', reason: `cannot be moved to ${order.to}: ${causeOf(error)}` };
  return { is: 'left', fault: faultOf(`move ${publicName(order.source)} to ${folders[order.to]}`, error) };
}

function place(context: TaskContext, order: Order): Step {
  const { folders, progress } = context;
  const source = pathOf(folders[order.from], order.source);
  const target = pathOf(folders[order.to], order.target);
  try {
    progress.tick();
    if (order.knownSha256) {
      const found = digest(source, order.stat, false, progress);
      if (found.is === 'ready' && found.sha256 === order.knownSha256)
        return { is: 'same', sha256: found.sha256 };
    }
    // `rename` overwrites, so look once more, as late as can be.
    if (tryLstat(target)) return { is: 'left' };
    if (!order.keep) {
      try {
        renameSync(source, target);
        return { is: 'placed', stat: order.stat, copied: false };
      } catch (error) {
        // Only trying tells: two bind mounts of one device give EXDEV too.
        if (codeOf(error) !== 'EXDEV') throw error;
      }
    }
    const copied = copy(context, order);
    return 'is' in copied ? copied : { is: 'placed', stat: copied, copied: true };
  } catch (error) {
    return setback(folders, order, error);
  }
}

/** Completes a move by copy. If the source has to stay, the copy goes. */
function release(folders: Folders, order: Order): Unmoved | undefined {
  let undone: Unmoved = { is: 'left' };
  try {
    if (releaseSource(folders, order)) return undefined;
  } catch (error) {
    // The source may be set aside by now. Only recovery may decide, so the claim has to stand.
    if (!isFileError(error) || !tryLstat(pathOf(folders[order.from], order.source))) throw error;
    undone = setback(folders, order, error);
  }
  const target = pathOf(folders[order.to], order.target);
  unlinkSync(target);
  syncFolder(pathOf(folders[order.to], dirOf(order.target)));
  return undone;
}

export function removeMarker(folders: Folders, { marker }: Pick<Claim, 'marker'>): void {
  if (!marker) return;
  const path = pathOf(folders.unread, marker.name);
  try {
    if (tryLstat(path)?.ctimeMs === marker.ctimeMs) unlinkSync(path);
  } catch (error) {
    if (!isGone(error) && !isFileError(error)) throw error;
  }
}

export function syncSide(folders: Folders, moves: Move[], side: 'from' | 'to'): void {
  const dirs = new Map<string, string | Buffer>();
  for (const move of moves) {
    const dir = dirOf(side === 'from' ? move.source : move.target);
    const key = `${move[side]}/${dir}`;
    if (!dirs.has(key)) dirs.set(key, pathOf(folders[move[side]], dir));
  }
  for (const path of dirs.values()) syncFolder(path);
}

export function move(context: TaskContext, orders: Order[]): Result[] {
  const { folders, progress } = context;
  let fault: Problem | undefined;
  const steps = orders.map((order) => {
    const step: Step = fault ? { is: 'left' } : place(context, order);
    if (step.is === 'left') fault ??= step.fault;
    return { order, step };
  });

  const placed = steps.filter(({ step }) => step.is === 'placed');
  const moves = placed.map(({ order }) => order);
  // Targets first: no source may be removed before its copy would survive a power cut.
  syncSide(folders, moves, 'to');
  for (const each of placed) {
    if (each.order.keep) continue;
    if (each.step.is === 'placed' && each.step.copied) each.step = release(folders, each.order) ?? each.step;
    if (each.step.is === 'placed') removeMarker(folders, each.order);
  }
  syncSide(
    folders,
    moves.filter((order) => !order.keep),
    'from',
  );

  return steps.map(({ order, step }): Result => {
    if (step.is !== 'placed') return step;
    if (order.to !== 'read' && !order.keep) return { is: 'filed' };
    const found = digest(pathOf(folders[order.to], order.target), step.stat, order.wantContent, progress);
    if (order.to === 'read') return found;
    return { is: 'filed', sha256: found.is === 'ready' ? found.sha256 : undefined };
  });
}
