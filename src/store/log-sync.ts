import { closeSync, fdatasync, openSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";

/**
 * Forces SQLite's write-ahead log to the disk. SQLite would do the same with `synchronous = FULL`, but within each
 * commit and on the event loop. Here the service works on meanwhile, and commits that come together share one wait.
 *
 * Two syncs can be under way, so that a quick task's result need not queue behind the sync of its submission.
 */
export class LogSync {
  /** Resolves if the disk reports an error. What it holds is then unknown, and only a restart can find out. */
  readonly failure: Promise<Error>;
  #fail: (error: Error) => void = () => {};
  /** The kernel reports an error once for each opening. On a shared one, a sync could miss what the other was told. */
  readonly #logs: readonly number[];
  readonly #unused: number[];
  #latest: Promise<void> = Promise.resolve();
  #beforeLatest = this.#latest;
  #isQueued = false;

  constructor(path: string) {
    this.#logs = [openSync(path, "r+"), openSync(path, "r+")];
    this.#unused = [...this.#logs];
    this.failure = new Promise((resolve) => {
      this.#fail = resolve;
    });
  }

  /** Call after each commit. A sync that is under way may have missed it, so it gets another. */
  request(): void {
    if (this.#isQueued) return;
    const [older, newer] = [this.#beforeLatest, this.#latest];
    this.#beforeLatest = newer;
    this.#latest = this.#unused.length === this.#logs.length ? this.#sync() : this.#queue(older, newer);
  }

  /** Resolves when every commit so far would survive a power cut. After a `failure` it never does. */
  reached(): Promise<void> {
    return this.#latest;
  }

  async close(): Promise<void> {
    await Promise.race([this.#latest, this.failure]);
    for (const log of this.#logs) closeSync(log);
  }

  async #queue(older: Promise<void>, newer: Promise<void>): Promise<void> {
    this.#isQueued = true;
    await older;
    // The rest of this turn may commit more.
    await nextTurn();
    this.#isQueued = false;
    await this.#sync();
    await newer;
  }

  #sync(): Promise<void> {
    const log = this.#unused.pop() as number;
    return new Promise((resolve) => {
      fdatasync(log, (error) => {
        if (error) return this.#fail(error);
        this.#unused.push(log);
        resolve();
      });
    });
  }
}
