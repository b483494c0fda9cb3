/** What one user may ask of the service. docs/limits.md gives the reason for each value. */
import { QrmiError } from "./errors.js";
import { MAX_BODY_BYTES } from "./task.js";

/** By their keys in the config file. */
export const DEFAULT_LIMITS = {
  max_payload_bytes: MAX_BODY_BYTES,
  max_inflated_bytes: 2 ** 30,
  max_nesting: 200,
  max_pubs: 100_000,
  max_shots: 100_000_000,
  max_queued_tasks: 100_000,
  max_leases: 50_000,
  max_stored_bytes: 2 ** 40,
  max_connections: 20_000,
  max_requests_per_second: 10_000,
  max_open_requests: 200_000,
  max_preparations: 10_000,
  max_in_flight_bytes: 2 ** 31,
  max_unread_bytes: 2 ** 31,
};

export type LimitName = keyof typeof DEFAULT_LIMITS;
/** One that the admin has lifted is Infinity. */
export type Limits = Readonly<Record<LimitName, number>>;
/** As `hello` gives them: null for one that is lifted. A service may know more of them, or fewer. */
export type StatedLimits = Readonly<Partial<Record<LimitName, number | null>>>;

export const LIMIT_NAMES = Object.keys(DEFAULT_LIMITS) as LimitName[];

/** Whether a refusal is for what one payload holds, so that another may pass. */
export function isOverPayloadLimit({ limit = "" }: { readonly limit?: string | undefined }): boolean {
  return ["max_payload_bytes", "max_inflated_bytes", "max_nesting", "max_pubs", "max_shots"].includes(limit);
}

/** What QRMI itself can carry: the longest string of V8's, and what its and Python's stacks have room for. */
export const CEILINGS: Partial<Limits> = {
  max_payload_bytes: DEFAULT_LIMITS.max_payload_bytes,
  max_nesting: DEFAULT_LIMITS.max_nesting,
};

/** Every service reads a payload of this size far enough to refuse it by name. For a larger one, a client asks first. */
export const UNASKED_BYTES = 2 ** 20;

/** What a process has. */
export interface Means {
  readonly memoryBytes: number;
  readonly heapBytes: number;
  readonly descriptors: number;
}

/** About twice what a queued task, a waiting lease and an open request take together. */
const HEAP_BYTES_EACH = 16 * 1024;
/** The service's own objects, and V8's young generation, in which nothing can stay. */
const HEAP_BYTES_TAKEN = 80 * 2 ** 20;
const MIN_COUNT = 64;

/** Lowers the limits that one user could not reach without taking all of the `means`. One that is lifted stays so. */
export function fitted(limits: Limits, { memoryBytes, heapBytes, descriptors }: Means): Limits {
  // Beside the payload in flight, ZeroMQ holds the next two, and the last may not have been freed yet.
  const bytes = Math.max(Math.floor(memoryBytes / 8 / 2 ** 20), 1) * 2 ** 20;
  const count = Math.max(Math.floor((heapBytes - HEAP_BYTES_TAKEN) / HEAP_BYTES_EACH), MIN_COUNT);
  const most: Partial<Limits> = {
    max_payload_bytes: bytes,
    max_inflated_bytes: bytes,
    max_in_flight_bytes: bytes,
    max_unread_bytes: bytes,
    max_queued_tasks: count,
    max_leases: count,
    max_open_requests: count,
    max_connections: Math.floor((descriptors * 2) / 3),
  };
  return each((name) => (limits[name] === Infinity ? Infinity : Math.min(limits[name], most[name] ?? Infinity)));
}

export function stated(limits: Limits): StatedLimits {
  return each((name) => (limits[name] === Infinity ? null : limits[name]));
}

export function fromStated(limits: StatedLimits | undefined): Limits {
  return each((name) => limits?.[name] ?? CEILINGS[name] ?? Infinity);
}

function each<T>(value: (name: LimitName) => T): Record<LimitName, T> {
  return Object.fromEntries(LIMIT_NAMES.map((name) => [name, value(name)])) as Record<LimitName, T>;
}

/** Each is 1024 times the one before. */
export const SIZE_UNITS = ["", "K", "M", "G", "T", "P"] as const;

/** As the config file would have it: 52428800 is 50M. */
export function asSetting(name: LimitName, value: number): string {
  if (!name.endsWith("_bytes") || value === 0) return String(value);
  const power = SIZE_UNITS.findLastIndex((_, at) => value % 1024 ** at === 0);
  return `${value / 1024 ** power}${SIZE_UNITS[power]}`;
}

/** `finding` is a clause, such as "the payload has 7 pubs", and `advice` the start of a sentence: "Split it". */
export function overLimit(name: LimitName, value: number, finding: string, advice: string): QrmiError {
  const raise = value === CEILINGS[name] ? "" : ", or ask your admin to raise the limit";
  const message = `${finding}, and the limit is ${name}=${asSetting(name, value)}. ${advice}${raise}.`;
  return new QrmiError("limit_exceeded", message, { limit: name });
}

/** For a limit that frees up by itself. Clients send the request again. */
export function atLimit(name: LimitName, value: number, finding: string): QrmiError {
  const message = `${finding}, and the limit is ${name}=${asSetting(name, value)}. Try again in a second.`;
  return new QrmiError("limit_exceeded", message, { limit: name, retry: true });
}

export function requirePayloadSize(bytes: number, { max_payload_bytes: most }: Limits, what = "the payload"): void {
  if (bytes <= most) return;
  throw overLimit("max_payload_bytes", most, `${what} has ${bytes} bytes`, "Split it into several tasks");
}
