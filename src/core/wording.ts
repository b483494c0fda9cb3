import { closest, distance } from "fastest-levenshtein";

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** A sentence to append to an "unknown name" error: the likely name if one is close, otherwise all of them. */
export function suggest(word: string, known: readonly string[]): string {
  if (known.length === 0) return "";
  const best = closest(word.toLowerCase(), known);
  const close = distance(word.toLowerCase(), best.toLowerCase()) <= Math.max(1, Math.floor(best.length / 3));
  return close ? ` Did you mean ${best}?` : ` Choose from: ${known.join(", ")}.`;
}
