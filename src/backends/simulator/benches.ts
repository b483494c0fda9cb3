interface Owner {
  working: number;
  readonly waiting: Set<() => void>;
}

/** A few places to work at. One that is free goes to the user who has fewest, and among those in turns. */
export class Benches {
  /** The one whose turn was longest ago comes first. */
  readonly #owners = new Map<string, Owner>();
  #working = 0;

  constructor(private readonly most: { readonly all: number; readonly each: number }) {}

  /** Those at work and those that wait. */
  countOf(name: string): number {
    const owner = this.#owners.get(name);
    return owner ? owner.working + owner.waiting.size : 0;
  }

  /** Resolves with the way to leave. */
  take(name: string, signal: AbortSignal): Promise<() => void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const owner = this.#owners.get(name) ?? { working: 0, waiting: new Set() };
      const leave = (): void => {
        owner.working -= 1;
        this.#working -= 1;
        this.#fill();
      };
      const giveUp = (): void => {
        owner.waiting.delete(begin);
        reject(signal.reason);
      };
      const begin = (): void => {
        signal.removeEventListener("abort", giveUp);
        resolve(leave);
      };
      signal.addEventListener("abort", giveUp);
      owner.waiting.add(begin);
      this.#owners.set(name, owner);
      this.#fill();
    });
  }

  /** Each arrival and each departure makes room for one at most. */
  #fill(): void {
    for (const name of this.#owners.keys()) if (this.countOf(name) === 0) this.#owners.delete(name);
    const [next] = [...this.#owners]
      .filter(([, { working, waiting }]) => waiting.size > 0 && working < this.most.each)
      .sort(([, one], [, other]) => one.working - other.working);
    if (!next || this.#working >= this.most.all) return;
    const [name, owner] = next;
    const [begin] = owner.waiting as Set<() => void> & [() => void];
    owner.waiting.delete(begin);
    owner.working += 1;
    this.#working += 1;
    this.#owners.delete(name);
    this.#owners.set(name, owner);
    begin();
  }
}
