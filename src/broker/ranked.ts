/** Items in the order of their ranks, of which no two are the same. */
export class Ranked<T> {
  readonly #ranks: number[] = [];
  readonly #items: T[] = [];

  /** Not a copy: it changes with the next `put` or `remove`. */
  get items(): readonly T[] {
    return this.#items;
  }

  /** Replaces the item that has this rank, if there is one. */
  put(rank: number, item: T): void {
    const at = this.countBelow(rank);
    if (at === this.#ranks.length || this.#ranks[at] === rank) {
      this.#ranks[at] = rank;
      this.#items[at] = item;
    } else {
      this.#ranks.splice(at, 0, rank);
      this.#items.splice(at, 0, item);
    }
  }

  remove(rank: number): void {
    const at = this.countBelow(rank);
    if (this.#ranks[at] !== rank) return;
    this.#ranks.splice(at, 1);
    this.#items.splice(at, 1);
  }

  countBelow(rank: number): number {
    let [low, high] = [0, this.#ranks.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#ranks[middle] as number) < rank) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
