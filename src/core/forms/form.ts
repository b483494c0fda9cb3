import { invalid } from "../errors.js";
import { isObject, type JsonObject } from "../json.js";
import { type Members, membersOf, unquoted } from "../json-members.js";
import { likely } from "../wording.js";

/** How often each bit string came up, in the order of the strings. */
export interface Counts extends Iterable<[string, number]> {
  readonly size: number;
  values(): Iterable<number>;
}

/** A kind of payload in a vendor's own form, and its result. Each method throws an error that a user can act on. */
export interface Form {
  /** For messages, such as "a Pulser sequence". */
  readonly title: string;
  /** A sentence on which end of a bit string is which. */
  readonly bitOrder: string;
  /** Whether a payload file is meant to be of this form, whatever its mistakes. */
  claims(json: JsonObject): boolean;
  /** The payload for such a file, checked. `shots` replaces the file's own. */
  fromFile(file: Buffer, shots: number | undefined): Buffer;
  /** A guess at a payload's QPU time, by which a sweep's shards are balanced. */
  secondsOf(payload: Buffer): number;
  /** For each circuit, by register. Undefined for a result that is no set of samples. */
  counts(result: JsonObject): Map<string, Counts>[] | undefined;
}

/** The members of a payload's outer object. A key that is a slip for one of `known` would silently lose its meaning. */
export function envelopeOf(payload: Buffer, known: readonly string[], outline: string): Members {
  const members = membersOf(payload);
  if (!members) throw invalid(`the payload must be one JSON object: ${outline}.`);
  for (const key of members.keys()) {
    const meant = known.includes(key) ? undefined : likely(key, known);
    if (meant) throw invalid(`unknown key "${key}". Did you mean ${meant}?`);
  }
  return members;
}

/** The member `key`, which is an object or the JSON text of one. `what` says what it holds. */
export function documentIn(envelope: Members, key: string, what: string): { bytes: Buffer; members: Members } {
  const given = envelope.get(key);
  const bytes = given && unquoted(given);
  const members = bytes && membersOf(bytes);
  if (!bytes || !members) throw invalid(`"${key}" must be ${what}, as a JSON object or the text of one.`);
  return { bytes, members };
}

export function requireCount(value: unknown, key: string): number {
  if (Number.isSafeInteger(value) && (value as number) > 0) return value as number;
  const given = value === undefined ? "" : `, not ${JSON.stringify(value).slice(0, 40)}`;
  throw invalid(`"${key}" must be a whole number above 0${given}.`);
}

/** From a vendor's map of bit strings to numbers. */
export function countsIn(value: unknown): Counts {
  const entries = isObject(value) ? Object.entries(value) : undefined;
  if (!entries?.every(([, count]) => Number.isSafeInteger(count))) throw new Error("it has no counts");
  return new Map((entries as [string, number][]).sort(([one], [other]) => (one < other ? -1 : 1)));
}

export function totalOf(counts: Counts): number {
  let total = 0;
  for (const count of counts.values()) total += count;
  return total;
}
