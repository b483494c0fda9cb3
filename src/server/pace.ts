import { Bucket } from "../core/bucket.js";

/** For so long in each turn of the event loop, one user's requests may start. */
const SLICE_MS = 1;
/** A reload may have raised the rate. */
const MAX_SLEEP_MS = 1000;

interface Waiter {
  readonly cost: number;
  readonly wake: () => void;
}

/**
 * Lets one user's requests start at their rate, and a slice at a time, so that other users' come in between. Only the
 * first request of each connection waits here, so the connections take turns.
 */
export class Pace {
  readonly #bucket = new Bucket();
  /** By peer, in the order of arrival. */
  readonly #paying = new Map<string, Waiter>();
  readonly #free = new Map<string, Waiter>();
  #sliceEnd: number | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly perSecond: () => number) {}

  /** Undefined if the request may start at once. With a cost of 0 it is not held to the rate. */
  turn(peer: string, cost: number): Promise<void> | undefined {
    const now = performance.now();
    const hasTime = now < this.#slice(now);
    if (hasTime && (cost === 0 || (this.#paying.size === 0 && this.#pay(cost, now) === 0))) return undefined;
    return new Promise((wake) => (cost === 0 ? this.#free : this.#paying).set(peer, { cost, wake }));
  }

  /** Frees this connection's waiting request from the rate. */
  waive(peer: string): void {
    const waiter = this.#paying.get(peer);
    if (!waiter) return;
    this.#paying.delete(peer);
    this.#free.set(peer, waiter);
    this.#slice(performance.now());
  }

  /** The end of this turn's slice, which begins when it is first asked for. */
  #slice(now: number): number {
    if (this.#sliceEnd === undefined) setImmediate(this.#nextTurn);
    this.#sliceEnd ??= now + SLICE_MS;
    return this.#sliceEnd;
  }

  #pay(cost: number, now: number): number {
    const rate = this.perSecond();
    return this.#bucket.take(cost, now, rate, rate);
  }

  readonly #nextTurn = (): void => {
    this.#sliceEnd = undefined;
    this.#wakeFirst(this.#free);
    this.#wakeIfPaid();
  };

  readonly #wakeIfPaid = (): void => {
    const [first] = this.#paying.values();
    if (!first) return;
    clearTimeout(this.#timer);
    const ms = this.#pay(first.cost, performance.now());
    if (ms === 0) this.#wakeFirst(this.#paying);
    else this.#timer = setTimeout(this.#wakeIfPaid, Math.min(ms, MAX_SLEEP_MS)).unref();
  };

  #wakeFirst(waiters: Map<string, Waiter>): void {
    const [first] = waiters;
    if (!first) return;
    waiters.delete(first[0]);
    this.#slice(performance.now());
    first[1].wake();
  }
}
