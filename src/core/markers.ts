import type { Marker } from './claim';
import { baseOf, dirOf, escapeGlob, foldName, joinName, splitBase } from './names';

const PLACEHOLDER = /\{(name|stem)\}/g;

export function markerName(template: string, name: string): string {
  const base = baseOf(name);
  return joinName(
    dirOf(name),
    template.replace(PLACEHOLDER, (_, part) => (part === 'name' ? base : splitBase(base).stem)),
  );
}

/**
 * Gives each file the name of its marker. That is one of `markers` in another letter case or Unicode form,
 * unless it is there as the template spells it, or is just that for a namesake of the file.
 */
export function markerFinder(
  template: string,
  files: string[],
  markers: Set<string>,
): (name: string) => string {
  const keyOf = (name: string) => joinName(dirOf(name), foldName(baseOf(name)));
  const byKey = new Map(Array.from(markers, (marker) => [keyOf(marker), marker]));
  let matchedExactly: Set<string> | undefined;
  return (name) => {
    const exact = markerName(template, name);
    const near = markers.has(exact) ? undefined : byKey.get(keyOf(exact));
    if (!near) return exact;
    matchedExactly ??= new Set(files.filter((file) => markers.has(markerName(template, file))).map(keyOf));
    return matchedExactly.has(keyOf(name)) ? exact : near;
  };
}

/** The glob for all markers, which are never swept themselves. */
export function markerGlob(template: string): string {
  return escapeGlob(template.replace(PLACEHOLDER, '\0')).replaceAll('\0', '*');
}

/**
 * One marker such as `{stem}.ok` can vouch for several files. It must outlast all but the last of
 * them, or those left behind would wait for ever; so only the last one's claim removes it.
 */
export class SharedMarkers {
  private readonly groups = new Map<string, { unmoved: number; unstarted: number }>();

  constructor(markers: Iterable<string>) {
    const seen = new Set<string>();
    for (const name of markers) {
      const size = (this.groups.get(name)?.unmoved ?? 1) + 1;
      if (seen.has(name)) this.groups.set(name, { unmoved: size, unstarted: size });
      else seen.add(name);
    }
  }

  /** Counts a file as started. True for the last of a group while the others are still under way. */
  mustFollow({ name }: Marker): boolean {
    const group = this.groups.get(name);
    return group !== undefined && --group.unstarted === 0 && group.unmoved > 1;
  }

  isLastUse({ name }: Marker): boolean {
    return (this.groups.get(name)?.unmoved ?? 1) === 1;
  }

  noteMoved({ name }: Marker): void {
    const group = this.groups.get(name);
    if (group) group.unmoved--;
  }
}
