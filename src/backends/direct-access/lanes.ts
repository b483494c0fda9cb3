/** After this long the submit goes ahead, and IBM's own 429 decides. */
const MAX_WAIT_MS = 1000;

/**
 * The jobs that IBM may count against its lanes. Some releases count a finished job until it is deleted, which is just
 * after the broker has started the next task. A moment's wait for that deletion saves a 429 and its far longer pause.
 */
export class Lanes {
  readonly #taken = new Set<string>();
  readonly #waiting = new Set<() => void>();

  async take(job: string, lanes: number): Promise<void> {
    if (!this.#taken.has(job) && this.#taken.size >= lanes) {
      await new Promise<void>((resolve) => {
        const go = (): void => {
          clearTimeout(timer);
          this.#waiting.delete(go);
          resolve();
        };
        const timer = setTimeout(go, MAX_WAIT_MS);
        this.#waiting.add(go);
      });
    }
    this.#taken.add(job);
  }

  /** A deletion that fails is tried again, and must not slow every task meanwhile. */
  async free(job: string, deletion: Promise<void>): Promise<void> {
    try {
      await deletion;
    } finally {
      if (this.#taken.delete(job)) this.#waiting.values().next().value?.();
    }
  }
}
