/** Lets so many jobs run at once, in the order of asking. 0 is no limit. */
export class Slots {
  readonly #waiting: (() => void)[] = [];
  #free: number;

  constructor(count: number) {
    this.#free = count || Number.POSITIVE_INFINITY;
  }

  async run<T>(job: () => Promise<T>): Promise<T> {
    if (--this.#free < 0) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await job();
    } finally {
      this.#free++;
      this.#waiting.shift()?.();
    }
  }
}
