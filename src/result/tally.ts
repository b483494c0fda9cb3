/** Counts of outcomes. A wide register's ten million shots all differ, which no Map of strings could hold. */
import type { Counts } from "../core/forms/form.js";

export type Nested<T> = T | Nested<T>[];

/** The bytes of a row that one round of sorting compares. */
const DIGIT_BYTES = 4;
const [ZERO = 0, QUOTE = 0, COLON = 0, COMMA = 0, SPACE = 0] = Buffer.from('0":, ');
/** Where the halves of a 64-bit number lie. */
const [HIGH, LOW] = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1 ? [1, 0] : [0, 1];

export class Tally implements Counts {
  /** The distinct rows in order, each as the number of a shot that has it, and how often each came up. */
  readonly #shots: Uint32Array;
  readonly #counts: Uint32Array;
  readonly #width: number;

  /** `rows` has each shot's bits in whole bytes, the highest first. Those above `bits` must be 0. */
  constructor(
    private readonly rows: Buffer,
    shots: number,
    private readonly bits: number,
  ) {
    this.#width = Math.ceil(bits / 8);
    const keys = new BigUint64Array(shots);
    const halves = new Uint32Array(keys.buffer);
    for (let shot = 0; shot < shots; shot++) halves[2 * shot + LOW] = shot;
    const [firsts, counts] = [new Uint32Array(shots), new Uint32Array(shots)];
    let size = 0;
    // Each key is a digit of a row above the shot's number, so that the engine's own sort does the work.
    const sort = (start: number, end: number, column: number): void => {
      const length = Math.min(DIGIT_BYTES, this.#width - column);
      if (length <= 0 || end - start === 1) {
        firsts[size] = halves[2 * start + LOW] as number;
        counts[size++] = end - start;
        return;
      }
      let isMixed = false;
      for (let at = start; at < end; at++) {
        const digit = rows.readUIntBE((halves[2 * at + LOW] as number) * this.#width + column, length);
        halves[2 * at + HIGH] = digit;
        isMixed ||= digit !== halves[2 * start + HIGH];
      }
      if (isMixed) keys.subarray(start, end).sort();
      for (let [from, to] = [start, start]; from < end; from = to) {
        while (to < end && halves[2 * to + HIGH] === halves[2 * from + HIGH]) to += 1;
        sort(from, to, column + DIGIT_BYTES);
      }
    };
    if (shots > 0) sort(0, shots, 0);
    [this.#shots, this.#counts] = [firsts.subarray(0, size), counts.subarray(0, size)];
  }

  get size(): number {
    return this.#counts.length;
  }

  values(): Iterable<number> {
    return this.#counts;
  }

  /** The bit string in that place of the order. */
  keyAt(place: number): string {
    const text = Buffer.allocUnsafe(this.bits);
    this.#spell(place, text, 0);
    return text.toString("latin1");
  }

  *[Symbol.iterator](): Iterator<[string, number]> {
    for (const [place, count] of this.#counts.entries()) yield [this.keyAt(place), count];
  }

  /** The members of a JSON object, without its braces, for the outcomes from `start` up to `end`. */
  members(start: number, end: number): Buffer {
    const counts = this.#counts.subarray(start, end);
    const json = Buffer.allocUnsafe(counts.length * (this.bits + `, "": ${2 ** 32}`.length));
    let at = 0;
    counts.forEach((count, index) => {
      if (start + index > 0) {
        json[at++] = COMMA;
        json[at++] = SPACE;
      }
      json[at++] = QUOTE;
      at = this.#spell(start + index, json, at);
      json[at++] = QUOTE;
      json[at++] = COLON;
      json[at++] = SPACE;
      if (count < 10) json[at++] = ZERO + count;
      else at += json.write(String(count), at, "latin1");
    });
    return json.subarray(0, at);
  }

  #spell(place: number, into: Buffer, from: number): number {
    const { rows, bits } = this;
    const last = ((this.#shots[place] as number) + 1) * this.#width - 1;
    for (let bit = 0; bit < bits; bit++) {
      into[from + bits - 1 - bit] = ZERO + (((rows[last - (bit >> 3)] as number) >> (bit & 7)) & 1);
    }
    return from + bits;
  }
}
