/** Allows a burst, and after that a steady rate. Its caller owns the clock. */
export class Bucket {
  /** How much of the burst is spent, as of `#at`. */
  #spent = 0;
  #at = 0;

  /** Takes `cost` and gives 0, or else gives the milliseconds until it could. A high cost is paid off afterwards. */
  take(cost: number, now: number, perSecond: number, burst: number): number {
    this.#spent = perSecond === Infinity ? 0 : Math.max(this.#spent - ((now - this.#at) * perSecond) / 1000, 0);
    this.#at = now;
    if (this.#spent + 1 > burst) return ((this.#spent + 1 - burst) * 1000) / perSecond;
    this.#spent += cost;
    return 0;
  }
}

/** Keeps a flood out of a log. */
export class Damper {
  readonly #bucket = new Bucket();
  #omitted = 0;

  constructor(private readonly rate: { readonly burst: number; readonly perSecond: number }) {}

  /** Undefined if this line is to be left out. Otherwise the field by which it tells of those that were. */
  pass(now: number): { omitted?: number } | undefined {
    if (this.#bucket.take(1, now, this.rate.perSecond, this.rate.burst) > 0) {
      this.#omitted += 1;
      return undefined;
    }
    const omitted = this.#omitted;
    this.#omitted = 0;
    return omitted > 0 ? { omitted } : {};
  }
}
