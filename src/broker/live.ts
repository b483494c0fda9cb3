import { Ranked } from "./ranked.js";

export interface Identified {
  readonly id: string;
}

/** Keeps something in step with the records. `before` is undefined for a new one, and `after` for one that has left. */
export type Watcher<R> = (before: R | undefined, after: R | undefined, arrival: number) => void;

/** Records by id, in arrival order, with indexes that follow every change. */
export class Live<R extends Identified> extends Map<string, R> {
  readonly #arrivals = new Map<string, number>();
  readonly #watchers: Watcher<R>[] = [];
  #clock = 0;

  /** `keysOf` may look at nothing but the record. It gives no key for one that the index leaves out. */
  index(keysOf: (record: R) => string | readonly string[] | false | undefined): Index<R> {
    const groups = new Map<string, Ranked<R>>();
    const keys = (record: R | undefined): readonly string[] => {
      const found = record && keysOf(record);
      return typeof found === "string" ? [found] : found || NONE;
    };
    this.watch((before, after, arrival) => {
      const kept = keys(after);
      for (const key of keys(before)) {
        if (kept.includes(key)) continue;
        const group = groups.get(key);
        group?.remove(arrival);
        if (group?.items.length === 0) groups.delete(key);
      }
      for (const key of kept) {
        if (!groups.has(key)) groups.set(key, new Ranked());
        groups.get(key)?.put(arrival, after as R);
      }
    });
    return new Index(this, groups);
  }

  /** The records that are there already count as new. */
  watch(watcher: Watcher<R>): void {
    this.#watchers.push(watcher);
    for (const record of this.values()) watcher(undefined, record, this.arrivalOf(record));
  }

  arrivalOf({ id }: Identified): number {
    return this.#arrivals.get(id) as number;
  }

  /** A moment after every arrival so far, and before the next. */
  tick(): number {
    return ++this.#clock;
  }

  inArrivalOrder(records: Iterable<R>): R[] {
    return [...records].sort((one, other) => this.arrivalOf(one) - this.arrivalOf(other));
  }

  /** For changing some of a group: gives each as it is by then, unless it has left. */
  *walk(records: readonly R[]): Generator<R> {
    for (const { id } of [...records]) {
      const record = this.get(id);
      if (record) yield record;
    }
  }

  override set(id: string, record: R): this {
    const before = this.get(id);
    if (!before) this.#arrivals.set(id, this.tick());
    super.set(id, record);
    const arrival = this.arrivalOf(record);
    for (const watcher of this.#watchers) watcher(before, record, arrival);
    return this;
  }

  override delete(id: string): boolean {
    const before = this.get(id);
    if (!before) return false;
    const arrival = this.arrivalOf(before);
    this.#arrivals.delete(id);
    super.delete(id);
    for (const watcher of this.#watchers) watcher(before, undefined, arrival);
    return true;
  }

  override clear(): void {
    for (const id of [...this.keys()].reverse()) this.delete(id);
  }
}

const NONE: readonly never[] = [];

/** Groups of live records, each in arrival order. A group is no copy, and changes with its records. */
export class Index<R extends Identified> {
  constructor(
    private readonly live: Live<R>,
    private readonly byKey: ReadonlyMap<string, Ranked<R>>,
  ) {}

  get(key: string): readonly R[] {
    return this.byKey.get(key)?.items ?? NONE;
  }

  /** How many of a group came before `record`, which need not be in it. */
  countBefore(key: string, record: R): number {
    return this.byKey.get(key)?.countBelow(this.live.arrivalOf(record)) ?? 0;
  }

  keys(): Iterable<string> {
    return this.byKey.keys();
  }

  /** None is empty. */
  groups(): (readonly [R, ...R[]])[] {
    const groups = [];
    for (const { items } of this.byKey.values()) groups.push(items as readonly [R, ...R[]]);
    return groups;
  }
}
