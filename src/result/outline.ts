/** Parses a result's JSON without its bulk, which stays where it is: long strings, and lists of samples. */
import { atOnce, type Steps } from "../core/steps.js";

const [QUOTE = 0, BACKSLASH = 0, COLON, COMMA, OPEN_LIST, CLOSE_LIST] = Buffer.from('"\\:,[]');
const SPACE = 0x20;
const SAMPLES = Buffer.from('"samples"');
const LONG_TEXT_BYTES = 1024;
const STEP_BYTES = 1 << 18;
/** With a number after it, this stands for a bulk in the outline. */
const MARK = "\0bulk ";

/** A member's string that has no escapes. */
export class LongText {
  constructor(readonly bytes: Buffer) {}

  toString(): string {
    return this.bytes.toString();
  }
}

/** A member "samples" that has only lists, and strings with no escapes. `json` may yet be malformed. */
export class Samples {
  constructor(
    readonly json: Buffer,
    readonly count: number,
  ) {}
}

export function parseResult(json: Buffer): unknown {
  return (atOnce(Outline.of(json)) as Outline).parse();
}

export class Outline {
  readonly #parts: Buffer[] = [];
  readonly #bulks: (LongText | Samples)[] = [];

  /** Undefined if more than `limit` bytes would be left to parse. */
  static *of(json: Buffer, limit = Number.POSITIVE_INFINITY): Steps<Outline | undefined> {
    const outline = new Outline();
    let [kept, left] = [0, limit];
    const setAside = (start: number, end: number, bulk: LongText | Samples): void => {
      const mark = Buffer.from(JSON.stringify(MARK + outline.#bulks.length));
      outline.#parts.push(json.subarray(kept, start), mark);
      outline.#bulks.push(bulk);
      [kept, left] = [end, left - (start - kept) - mark.length];
    };
    for (let start = json.indexOf(QUOTE); start >= 0 && start - kept <= left; yield) {
      let end = yield* endOfText(json, start);
      if (end - start > LONG_TEXT_BYTES && json[skipSpace(json, start - 1, -1)] === COLON) {
        const inside = json.subarray(start + 1, end - 1);
        if ((yield* find(inside, BACKSLASH, 0)) < 0) setAside(start, end, new LongText(inside));
      } else if (SAMPLES.compare(json, start, end) === 0 && json[skipSpace(json, end, 1)] === COLON) {
        const opening = skipSpace(json, skipSpace(json, end, 1) + 1, 1);
        const samples = json[opening] === OPEN_LIST ? yield* samplesAt(json, opening) : undefined;
        if (samples) {
          end = opening + samples.json.length;
          setAside(opening, end, samples);
        }
      }
      start = json.indexOf(QUOTE, end);
    }
    outline.#parts.push(json.subarray(kept));
    return json.length - kept > left ? undefined : outline;
  }

  parse(): unknown {
    const text = Buffer.concat(this.#parts).toString();
    if (this.#bulks.length === 0) return JSON.parse(text);
    return JSON.parse(text, (_, value) =>
      typeof value === "string" && value.startsWith(MARK) ? this.#bulks[Number(value.slice(MARK.length))] : value,
    );
  }
}

function skipSpace(json: Buffer, from: number, step: 1 | -1): number {
  let at = from;
  while ((json[at] ?? 0xff) <= SPACE) at += step;
  return at;
}

function* find(bytes: Buffer, byte: number, from: number): Steps<number> {
  for (let at = from; at < bytes.length; at += 16 * STEP_BYTES, yield) {
    const found = bytes.subarray(at, at + 16 * STEP_BYTES).indexOf(byte);
    if (found >= 0) return at + found;
  }
  return -1;
}

/** Just after the closing quote. */
function* endOfText(json: Buffer, opening: number): Steps<number> {
  for (let at = opening; ; yield) {
    at = yield* find(json, QUOTE, at + 1);
    if (at < 0) throw new Error("it ends within a string");
    let escapes = 0;
    while (json[at - escapes - 1] === BACKSLASH) escapes += 1;
    if (escapes % 2 === 0) return at + 1;
  }
}

function* samplesAt(json: Buffer, opening: number): Steps<Samples | undefined> {
  const walk = { at: opening, depth: 0, quotes: 0 };
  do {
    if (walk.at >= json.length || !advance(json, walk)) return undefined;
    yield;
  } while (walk.depth > 0);
  return new Samples(json.subarray(opening, walk.at), walk.quotes / 2);
}

/** One step through the lists, or to their end. False if they hold anything else. V8 optimises a generator poorly. */
function advance(json: Buffer, walk: { at: number; depth: number; quotes: number }): boolean {
  let { at, depth, quotes } = walk;
  for (const end = Math.min(at + STEP_BYTES, json.length); at < end; ) {
    const byte = json[at++] as number;
    if (byte === QUOTE) {
      quotes += 2;
      for (let inner = json[at++]; inner !== QUOTE; inner = json[at++]) {
        if (inner === BACKSLASH || inner === undefined) return false;
      }
    } else if (byte === OPEN_LIST) depth += 1;
    else if (byte === CLOSE_LIST) {
      if (--depth === 0) break;
    } else if (byte !== COMMA && byte > SPACE) return false;
  }
  Object.assign(walk, { at, depth, quotes });
  return true;
}
