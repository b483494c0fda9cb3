import { closest, distance } from "fastest-levenshtein";

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** The one of `known` that `word` is a slip for, if any is close enough. */
export function likely(word: string, known: readonly string[]): string | undefined {
  const lower = known.map((each) => each.toLowerCase());
  const best = known.length > 0 ? closest(word.toLowerCase(), lower) : "";
  const close = distance(word.toLowerCase(), best) <= Math.max(1, Math.floor(best.length / 3));
  return close ? known[lower.indexOf(best)] : undefined;
}

/** A sentence to append to an "unknown name" error: the likely name if one is close, otherwise all of them. */
export function suggest(word: string, known: readonly string[]): string {
  if (known.length === 0) return "";
  const best = likely(word, known);
  return best ? ` Did you mean ${best}?` : ` Choose from: ${known.join(", ")}.`;
}
