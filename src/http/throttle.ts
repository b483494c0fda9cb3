import { pause } from "./backoff.js";

/** Lets at most so many calls through in any stretch of time, in the order in which they came. */
export class Throttle {
  readonly #passed: number[] = [];
  readonly #line: (() => void)[] = [];
  #notBefore = 0;

  constructor(private readonly limit: () => { readonly calls: number; readonly perMs: number }) {}

  /** Nobody is waiting, and what has passed no longer counts. */
  get isIdle(): boolean {
    const quietAt = Math.max((this.#passed.at(-1) ?? 0) + this.limit().perMs, this.#notBefore);
    return this.#line.length === 0 && performance.now() > quietAt;
  }

  /** Holds every call back, as a vendor's Retry-After asks. */
  holdBack(ms: number): void {
    this.#notBefore = Math.max(this.#notBefore, performance.now() + ms);
  }

  async pass(signals: readonly AbortSignal[], onWait?: () => void): Promise<void> {
    let turn = (): void => {};
    const isFirst = new Promise<void>((resolve) => {
      turn = resolve;
    });
    for (const signal of signals) signal.throwIfAborted();
    for (const signal of signals) signal.addEventListener("abort", turn);
    try {
      if (this.#line.push(turn) > 1) {
        onWait?.();
        await isFirst;
      }
      for (const signal of signals) signal.throwIfAborted();
      for (let wait = this.#wait(); wait > 0; wait = this.#wait()) {
        onWait?.();
        await pause(wait, ...signals);
      }
      this.#passed.push(performance.now());
    } finally {
      for (const signal of signals) signal.removeEventListener("abort", turn);
      this.#line.splice(this.#line.indexOf(turn), 1);
      this.#line[0]?.();
    }
  }

  #wait(): number {
    const { calls, perMs } = this.limit();
    const now = performance.now();
    while ((this.#passed[0] ?? now) + perMs <= now && this.#passed.length > 0) this.#passed.shift();
    const oldest = this.#passed.length < calls ? undefined : this.#passed.at(-calls);
    return Math.max(this.#notBefore, oldest === undefined ? 0 : oldest + perMs) - now;
  }
}
