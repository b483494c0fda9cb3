import type { Clock } from "./clock.js";

export interface Run {
  readonly seconds: number;
  started(): void;
  ended(): void;
}

/** The vendor's side: it runs so many tasks at once, in the order in which they reach it. */
export class Qpu {
  readonly #waiting: Run[] = [];

  constructor(
    private readonly clock: Clock,
    private room: number,
  ) {}

  receive(run: Run): void {
    this.#waiting.push(run);
    this.#startNext();
  }

  #startNext(): void {
    const run = this.room > 0 && this.#waiting.shift();
    if (!run) return;
    this.room -= 1;
    run.started();
    this.clock.after(run.seconds, () => {
      this.room += 1;
      run.ended();
      this.#startNext();
    });
  }
}
