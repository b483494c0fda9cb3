/** Which templates go, as plain rules. */

/** A template, or a layer below templates. */
export interface Entry {
  readonly id: string;
  /** The layer that it lies on. */
  readonly parent: string | undefined;
  readonly source: string;
  /** Without the layers below. */
  readonly bytes: number;
  /** The folders of those that were made from it. */
  readonly containers: readonly string[];
}

export interface Usage extends Entry {
  readonly lastUsedMs: number;
  /** By a container, a running command or a create. */
  readonly isLive: boolean;
}

export type State = "live" | "warm" | "cold";

export interface Policy {
  readonly nowMs: number;
  readonly warmSeconds: number;
  /** Warm ones go while all together take more than this. */
  readonly mostBytes: number;
}

export function stateOf({ isLive, lastUsedMs }: Usage, { nowMs, warmSeconds }: Omit<Policy, "mostBytes">): State {
  if (isLive) return "live";
  // Another node's clock may be ahead of ours.
  return Math.max(0, nowMs - lastUsedMs) >= warmSeconds * 1000 ? "cold" : "warm";
}

/** Those on which nothing lies: every template, and a layer that has outlasted its templates. */
export function topsOf<T extends Entry>(all: readonly T[]): T[] {
  const parents = new Set(all.map(({ parent }) => parent));
  return all.filter(({ id }) => !parents.has(id));
}

/** From the entry down to its lowest layer. */
export function chainOf<T extends Entry>(top: T, all: readonly T[]): T[] {
  const below = all.find(({ id }) => id === top.parent);
  return [top, ...(below ? chainOf(below, all) : [])];
}

export const bytesOf = (entries: readonly Entry[]): number => entries.reduce((sum, { bytes }) => sum + bytes, 0);

/** The one that has been unused longest, if it is cold or room is short. */
export function nextToEvict(all: readonly Usage[], policy: Policy): Usage | undefined {
  const [oldest] = topsOf(all)
    .filter(({ isLive }) => !isLive)
    .sort((a, b) => a.lastUsedMs - b.lastUsedMs);
  return oldest && (stateOf(oldest, policy) === "cold" || bytesOf(all) > policy.mostBytes) ? oldest : undefined;
}
