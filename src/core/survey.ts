/** Measures a payload in one pass over its bytes, with no recursion and next to no memory. It need not be valid JSON. */
import { valueIn } from "./json-members.js";
import { type Limits, overLimit } from "./limits.js";
import type { Steps } from "./steps.js";
import type { Program } from "./task.js";

// Not destructured from a Buffer, as V8 folds only literals into the loop.
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPEN = 0x7b;
const CLOSE = 0x7d;
const OPEN_LIST = 0x5b;
const CLOSE_LIST = 0x5d;
const COMMA = 0x2c;
const COLON = 0x3a;
const STEP_BYTES = 1 << 17;

/** In every program's form, these are members of the payload or of one of its own. */
const LISTS: readonly unknown[] = ["pubs", "items", "circuits"];
const SHOTS: readonly unknown[] = ["shots", "default_shots", "job_runs"];
/** These may hold their JSON as text. */
const DOCUMENTS: readonly unknown[] = ["iqmjson", "sequence"];
/** Any of those names fits, even with each letter escaped. */
const MAX_KEY_BYTES = 100;
const MAX_NUMBER_BYTES = 4096;
/** A shorter text inflates to under a megabyte. */
const MIN_PACKED_BYTES = 1024;
/** zlib's first byte begins with this letter in base64. */
const PACKED_START = "e".charCodeAt(0);

export interface Survey {
  nesting: number;
  pubs: number;
  /** The most that it asks for any pub. */
  shots: number;
  /** About how many values it holds. */
  values: number;
  /** The texts that may be deflated arrays or circuits, in base64. */
  readonly packed: Buffer[];
}

export function* surveying(payload: Buffer, program: Program): Steps<Survey> {
  const survey: Survey = { nesting: 0, pubs: 0, shots: 0, values: 0, packed: [] };
  const outer = new Scanner(payload, program, survey);
  while (outer.step()) yield;
  for (const text of outer.documents.values()) {
    const inner = new Scanner(yield* unescaping(text), program, survey);
    while (inner.step()) yield;
  }
  return survey;
}

export function requireWithin({ nesting, pubs, shots }: Survey, limits: Limits): void {
  const refuse = (name: keyof Limits, finding: string, advice: string): never => {
    throw overLimit(name, limits[name], finding, advice);
  };
  if (nesting > limits.max_nesting) refuse("max_nesting", `the payload is nested ${nesting} deep`, "Flatten it");
  if (pubs > limits.max_pubs) refuse("max_pubs", `the payload has ${pubs} pubs`, "Split it into several tasks");
  if (shots > limits.max_shots) refuse("max_shots", `the payload asks for ${shots} shots`, "Run it in several tasks");
}

/** A list or an object near the top. */
interface Level {
  readonly isList: boolean;
  /** Of the member that is being read. */
  key: unknown;
  index: number;
  /** Where the value that is being read begins. */
  start: number;
}

/** A Sampler pub's shots lie deepest: in the payload, its list of pubs, and the pub. */
const LEVELS = 3;

class Scanner {
  /** By key, as a parser too would keep only the last. */
  readonly documents = new Map<unknown, Buffer>();
  readonly #levels: Level[] = [];
  #at = 0;
  #depth = 0;
  #isInText = false;
  #textStart = 0;
  #textEnd = 0;

  constructor(
    private readonly bytes: Buffer,
    private readonly program: Program,
    private readonly survey: Survey,
  ) {}

  /** Reads on for a while. False at the end. */
  step(): boolean {
    const { bytes, survey } = this;
    const end = Math.min(this.#at + STEP_BYTES, bytes.length);
    let at = this.#at;
    for (; at < end; at++) {
      if (this.#isInText) {
        while (at < end && bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1;
        if (at >= end) break;
        this.#endText(at);
        continue;
      }
      const byte = bytes[at];
      if (byte === QUOTE) {
        this.#isInText = true;
        this.#textStart = at + 1;
      } else if (byte === COMMA) {
        survey.values += 1;
        if (this.#depth <= LEVELS) this.#endValue(at);
      } else if (byte === OPEN || byte === OPEN_LIST) {
        survey.values += 1;
        survey.nesting = Math.max(survey.nesting, ++this.#depth);
        if (this.#depth <= LEVELS)
          this.#levels.push({ isList: byte === OPEN_LIST, key: null, index: 0, start: at + 1 });
      } else if ((byte === CLOSE || byte === CLOSE_LIST) && this.#depth > 0) {
        if (this.#depth-- > LEVELS) continue;
        this.#endValue(at);
        this.#levels.pop();
      } else if (byte === COLON && this.#depth < LEVELS) this.#endKey(at);
    }
    this.#at = at;
    return at < bytes.length;
  }

  #endText(at: number): void {
    const { bytes } = this;
    const start = this.#textStart;
    this.#isInText = false;
    this.#textEnd = at;
    if (at - start >= MIN_PACKED_BYTES && bytes[start] === PACKED_START)
      this.survey.packed.push(bytes.subarray(start, at));
    const key = this.#depth === 1 && this.#levels[0]?.key;
    if (key && DOCUMENTS.includes(key)) this.documents.set(key, bytes.subarray(start, at));
  }

  #endKey(at: number): void {
    const level = this.#levels.at(-1);
    if (!level) return;
    const [start, end] = [this.#textStart, this.#textEnd];
    const text = start > level.start && end - start <= MAX_KEY_BYTES ? this.bytes.toString("latin1", start, end) : "";
    level.key = text.includes("\\") ? valueIn(Buffer.from(`"${text}"`)) : text;
    level.start = at + 1;
  }

  #endValue(at: number): void {
    const { survey } = this;
    const level = this.#levels.at(-1);
    if (!level) return;
    const { isList, key, index, start } = level;
    if (isList && LISTS.includes(this.#levels.at(-2)?.key)) survey.pubs = Math.max(survey.pubs, index + 1);
    const isInPub = this.program === "sampler" && this.#levels.length === LEVELS && this.#levels[0]?.key === "pubs";
    if (isList ? isInPub && index === 2 : SHOTS.includes(key)) {
      const shots = Number(this.bytes.toString("latin1", Math.max(start, at - MAX_NUMBER_BYTES), at));
      if (shots > survey.shots) survey.shots = shots;
    }
    level.key = null;
    level.index += 1;
    level.start = at + 1;
  }
}

/** The JSON within a text, as far as its outline goes: an escape that stands for no ASCII sign becomes a space. */
function* unescaping(text: Buffer): Steps<Buffer> {
  const plain = Buffer.allocUnsafe(text.length);
  let filled = 0;
  for (let at = 0; at < text.length; yield) {
    for (const end = Math.min(at + STEP_BYTES, text.length); at < end; at++) {
      let byte = text[at] as number;
      if (byte === BACKSLASH) {
        const sign = text[++at];
        byte = sign === QUOTE || sign === BACKSLASH ? sign : 0;
        if (sign === 0x75) {
          byte = Number.parseInt(text.toString("latin1", at + 1, at + 5), 16);
          at += 4;
        }
      }
      plain[filled++] = byte > 0 && byte < 0x80 ? byte : 0x20;
    }
  }
  return plain.subarray(0, filled);
}
