import { createHash } from "node:crypto";

/** Random numbers that a seed fixes, from Marsaglia's xorshift128. Each name gives a sequence of its own. */
export class Dice {
  readonly #state: [number, number, number, number];

  constructor(seed: number, name: string) {
    const digest = createHash("sha256").update(`${name} ${seed}`).digest();
    this.#state = [digest.readInt32LE(0), digest.readInt32LE(4), digest.readInt32LE(8), digest.readInt32LE(12)];
  }

  /** Above 0 and below 1. */
  share(): number {
    const state = this.#state;
    const mixed = state[0] ^ (state[0] << 11);
    state.copyWithin(0, 1);
    state[3] ^= (state[3] >>> 19) ^ mixed ^ (mixed >>> 8);
    return ((state[3] >>> 0) + 0.5) / 2 ** 32;
  }

  below(count: number): number {
    return Math.floor(this.share() * count);
  }

  /** From half of `mean` to one and a half times it. */
  around(mean: number): number {
    return mean * (0.5 + this.share());
  }

  /** The same as a whole number, of 1 or more. */
  countAround(mean: number): number {
    return Math.max(1, Math.round(this.around(mean)));
  }

  exponential(mean: number): number {
    return -mean * Math.log(this.share());
  }
}
