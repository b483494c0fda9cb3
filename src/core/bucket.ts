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
