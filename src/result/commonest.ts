import type { Counts } from "../core/forms/form.js";
import { Tally } from "./tally.js";

/** The commonest first, and among equals the first. Only these few are spelled out, of what may be millions. */
export function commonestOf(counts: Counts, most: number): [bits: string, count: number][] {
  let [best, least, place] = [[] as [number, number][], -1, 0];
  const cut = (): [number, number][] => best.sort(([, one], [, other]) => other - one).slice(0, most);
  for (const count of counts.values()) {
    if (count > least && best.push([place, count]) >= 2 * most) {
      best = cut();
      least = best.at(-1)?.[1] ?? -1;
    }
    place += 1;
  }
  if (counts instanceof Tally) return cut().map(([at, count]) => [counts.keyAt(at), count]);
  const all = [...counts];
  return cut().map(([at]) => all[at] as [string, number]);
}
