/** What one user may ask of the service. docs/limits.md gives the reason for each value. */
import { QrmiError } from "./errors.js";
import { MAX_BODY_BYTES } from "./task.js";

/** By their keys in the config file. */
export const DEFAULT_LIMITS = {
  max_payload_bytes: MAX_BODY_BYTES,
  max_stored_bytes: 2 ** 40,
};

export type LimitName = keyof typeof DEFAULT_LIMITS;
/** One that the admin has lifted is Infinity. */
export type Limits = Readonly<Record<LimitName, number>>;

export const LIMIT_NAMES = Object.keys(DEFAULT_LIMITS) as LimitName[];

/** Each is 1024 times the one before. */
export const SIZE_UNITS = ["", "K", "M", "G", "T", "P"] as const;

/** As the config file would have it: 52428800 is 50M. */
export function asSetting(name: LimitName, value: number): string {
  if (!name.endsWith("_bytes") || value === 0) return String(value);
  const power = SIZE_UNITS.findLastIndex((_, each) => value % 1024 ** each === 0);
  return `${value / 1024 ** power}${SIZE_UNITS[power]}`;
}

/** `finding` is a clause, such as "the payload has 7 pubs", and `advice` the start of a sentence: "Split it". */
export function overLimit(name: LimitName, value: number, finding: string, advice: string): QrmiError {
  const limit = `${name}=${asSetting(name, value)}`;
  const message = `${finding}, and the limit is ${limit}. ${advice}, or ask your admin to raise the limit.`;
  return new QrmiError("limit_exceeded", message, { limit: name });
}
