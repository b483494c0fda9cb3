import type { Broker } from "../../broker/broker.js";
import type { Task } from "../../core/task.js";
import { occupancyOf } from "./lanes.js";

/** A time, ending now, in which a resource's use did not change. */
export interface Stretch {
  readonly resource: string;
  readonly ms: number;
  /** In lanes. */
  readonly busy: number;
  readonly heldIdle: number;
}

export interface Readings {
  spent(stretch: Stretch): void;
  ended(task: Task): void;
}

/** Follows the broker's commits. So it misses no task, however short, and never reads the store. */
export class Meter {
  readonly #current = new Map<string, { readonly busy: number; readonly heldIdle: number; since: number }>();
  /** The tasks that have left the live ones since the last commit. After a rollback, all have. */
  #left = new Set<string>();

  constructor(
    private readonly broker: Broker,
    private readonly readings: Readings,
  ) {
    const { records } = broker;
    records.tasks.watch((before, after) => void (before && !after && this.#left.add(before.id)));
    records.onCommit(() => {
      for (const id of this.#left) {
        const task = records.lastEnded(id);
        if (task) readings.ended(task);
      }
      if (this.#left.size > 0) this.#left = new Set();
      this.#look();
    });
    this.#look();
  }

  /** Reports the time up to now. */
  catchUp(): void {
    for (const resource of this.#current.keys()) this.#report(resource);
  }

  #look(): void {
    const { standing } = this.broker;
    for (const resource of standing.lanes.keys()) {
      const occupancy = occupancyOf(standing, resource);
      const [busy, heldIdle] = [occupancy.busy.length, occupancy.heldIdle.length];
      const before = this.#current.get(resource);
      if (before?.busy === busy && before.heldIdle === heldIdle) continue;
      this.#report(resource);
      this.#current.set(resource, { busy, heldIdle, since: performance.now() });
    }
    for (const resource of this.#current.keys()) {
      if (standing.lanes.has(resource)) continue;
      this.#report(resource);
      this.#current.delete(resource);
    }
  }

  #report(resource: string): void {
    const use = this.#current.get(resource);
    if (!use) return;
    const now = performance.now();
    this.readings.spent({ resource, ms: now - use.since, busy: use.busy, heldIdle: use.heldIdle });
    use.since = now;
  }
}
