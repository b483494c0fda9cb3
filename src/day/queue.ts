import type { Clock } from "./clock.js";

/** Counts of nodes and licences, by name. */
export type Amounts = ReadonlyMap<string, number>;

export interface Request {
  readonly needs: Amounts;
  /** How long it expects to run. It is not stopped after that. */
  readonly seconds: number;
  start(end: () => void): void;
}

/** The nodes, or one licence. */
interface Stock {
  free: number;
  /** The last pass over the queue in which a job lacked it. */
  lackedIn: number;
}

interface Entry {
  readonly request: Request;
  readonly needs: readonly { readonly stock: Stock; readonly count: number }[];
  endsAt: number;
}

/** When a pending job expects to start, and how much of what it needs will be left over then. */
interface Reservation {
  readonly at: number;
  readonly spare: Map<Stock, number>;
}

/**
 * Slurm's queue, with backfill and bf_licenses. Jobs start in order of submission, and hold nothing until they can have
 * all. The first to lack a thing gets a reservation, and a later job passes it only if it is not expected to delay it.
 */
export class Queue {
  readonly #stocks: ReadonlyMap<string, Stock>;
  #pending: Entry[] = [];
  /** The one that expects to end first is first. */
  readonly #running: Entry[] = [];
  #pass = 0;

  constructor(
    private readonly clock: Clock,
    all: Amounts,
  ) {
    this.#stocks = new Map([...all].map(([name, free]) => [name, { free, lackedIn: 0 }]));
  }

  submit(request: Request): void {
    const needs = [...request.needs].map(([name, count]) => ({ stock: this.#stocks.get(name) as Stock, count }));
    this.#pending.push({ request, needs, endsAt: 0 });
    this.#schedule();
  }

  #schedule(): void {
    const pass = ++this.#pass;
    const reservations: Reservation[] = [];
    /** Their reservations are worked out only if a job behind them could start. */
    const firsts: Entry[] = [];
    this.#pending = this.#pending.filter((entry) => {
      let fits = true;
      for (const { stock, count } of entry.needs) {
        if (count <= stock.free) continue;
        if (stock.lackedIn !== pass && firsts.at(-1) !== entry) firsts.push(entry);
        stock.lackedIn = pass;
        fits = false;
      }
      if (!fits) return true;
      if (firsts.length > 0) reservations.push(...firsts.splice(0).map((first) => this.#reserve(first)));
      entry.endsAt = this.clock.now + entry.request.seconds;
      if (reservations.some((reservation) => delays(entry, reservation))) return true;
      for (const { at, spare } of reservations) if (at < entry.endsAt) adjust(spare, entry, -1);
      this.#start(entry);
      return false;
    });
  }

  #reserve({ needs }: Entry): Reservation {
    const spare = new Map(needs.map(({ stock, count }) => [stock, stock.free - count]));
    let at = Number.POSITIVE_INFINITY;
    for (const entry of this.#running) {
      if (entry.endsAt > at) break;
      adjust(spare, entry, +1);
      if (needs.every(({ stock }) => (spare.get(stock) as number) >= 0)) at = entry.endsAt;
    }
    return { at, spare };
  }

  #start(entry: Entry): void {
    for (const { stock, count } of entry.needs) stock.free -= count;
    this.#running.splice(this.#running.findLastIndex(({ endsAt }) => endsAt <= entry.endsAt) + 1, 0, entry);
    this.clock.after(0, () => entry.request.start(() => this.#end(entry)));
  }

  #end(entry: Entry): void {
    for (const { stock, count } of entry.needs) stock.free += count;
    this.#running.splice(this.#running.indexOf(entry), 1);
    this.#schedule();
  }
}

function delays({ needs, endsAt }: Entry, { at, spare }: Reservation): boolean {
  return at < endsAt && needs.some(({ stock, count }) => count > (spare.get(stock) ?? count));
}

function adjust(spare: Map<Stock, number>, { needs }: Entry, sign: number): void {
  for (const { stock, count } of needs) {
    const left = spare.get(stock);
    if (left !== undefined) spare.set(stock, left + sign * count);
  }
}
