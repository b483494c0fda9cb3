interface Event {
  readonly at: number;
  /** Events of one moment happen in the order in which they were planned. */
  readonly order: number;
  readonly happen: () => void;
}

const precedes = (one: Event, other: Event): boolean =>
  one.at < other.at || (one.at === other.at && one.order < other.order);

/** Simulated time, in seconds, which jumps from one event to the next. */
export class Clock {
  now = 0;
  readonly #heap: Event[] = [];
  #planned = 0;

  after(seconds: number, happen: () => void): void {
    const event = { at: this.now + seconds, order: this.#planned++, happen };
    let at = this.#heap.length;
    while (at > 0) {
      const parent = (at - 1) >> 1;
      if (!precedes(event, this.#heap[parent] as Event)) break;
      this.#heap[at] = this.#heap[parent] as Event;
      at = parent;
    }
    this.#heap[at] = event;
  }

  /** Until no event is left. */
  run(): void {
    for (let event = this.#take(); event; event = this.#take()) {
      this.now = event.at;
      event.happen();
    }
  }

  #take(): Event | undefined {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop();
    if (!last || last === first) return first;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1] as Event, heap[child] as Event)) child++;
      if (precedes(last, heap[child] as Event)) break;
      heap[at] = heap[child] as Event;
      at = child;
    }
    heap[at] = last;
    return first;
  }
}
