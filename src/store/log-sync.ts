import { closeSync, fdatasync, openSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";

/**
 * Forces SQLite's write-ahead log to the disk. SQLite would do the same with `synchronous = FULL`, but within each
 * commit and on the event loop. Here the service works on meanwhile, and commits that come together share one wait.
 */
export class LogSync {
  /** Resolves if the disk reports an error. What it holds is then unknown, and only a restart can find out. */
  readonly failure: Promise<Error>;
  #fail: (error: Error) => void = () => {};
  readonly #log: number;
  #latest: Promise<void> = Promise.resolve();
  #isQueued = false;

  constructor(path: string) {
    this.#log = openSync(path, "r+");
    this.failure = new Promise((resolve) => {
      this.#fail = resolve;
    });
  }

  /** Call after each commit. A sync that is under way may have missed it, so one more is queued behind that. */
  request(): void {
    if (this.#isQueued) return;
    this.#isQueued = true;
    this.#latest = this.#latest.then(async () => {
      // The rest of this turn may commit more, or have a simulator to start.
      await nextTurn();
      this.#isQueued = false;
      return new Promise((resolve) => fdatasync(this.#log, (error) => (error ? this.#fail(error) : resolve())));
    });
  }

  /** Resolves when every commit so far would survive a power cut. After a `failure` it never does. */
  reached(): Promise<void> {
    return this.#latest;
  }

  async close(): Promise<void> {
    await Promise.race([this.#latest, this.failure]);
    closeSync(this.#log);
  }
}
