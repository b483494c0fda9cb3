import { QrmiError } from "../core/errors.js";
import { DAY_MS, expiryOf, MEMORY_MS, notRunAgain, type Removal, resultGone } from "../core/keeping.js";
import { overLimit } from "../core/limits.js";
import { isFinal, type Task } from "../core/task.js";
import { storageError } from "../store/database.js";
import type { Removed } from "../store/removals.js";
import type { Store } from "../store/store.js";
import type { Gate } from "./gate.js";
import type { Caller } from "./ledger.js";

/** What the service has of a task's data. */
export interface Kept {
  readonly bytes: number;
  readonly expiresAt: number | null;
  readonly removal: Removal | undefined;
}

/** Applies the site's `keep_days` and `max_stored_bytes`, and deletes what users ask it to. */
export class Keeping {
  constructor(
    private readonly store: Store,
    private readonly gate: Gate,
  ) {}

  of(task: Task): Kept {
    const removal = this.store.removals.of(task.id);
    const expiresAt = removal ? null : expiryOf(task, this.gate.rules.keepDays);
    return { bytes: this.store.holdings.ofTask(task.id), expiresAt, removal };
  }

  /** Throws if the task's data has been deleted. */
  requireKept(task: Task, what: "result" | "payload"): void {
    const removal = this.store.removals.of(task.id);
    if (removal) throw resultGone(task, removal, what);
  }

  /** `task` is the answer to a submit that repeats its id or key, unless it has no result left to give. */
  answerWith(task: Task): Task {
    const removal = task.state === "completed" ? this.store.removals.of(task.id) : undefined;
    if (removal) throw notRunAgain(task, removal);
    return task;
  }

  /** Only a payload is ever refused. A result has been paid for, and is stored whatever its size. */
  requireRoom({ owner }: Caller, bytes: number): void {
    const [limit, stored] = [this.gate.rules.limits.max_stored_bytes, this.store.holdings.of(owner)];
    if (stored + bytes <= limit) return;
    const advice =
      bytes > limit ? "Send a smaller one" : "Make room with `qrun delete ID` or `qrun delete --older-than DAYS`";
    throw overLimit("max_stored_bytes", limit, `you store ${stored} bytes, this payload has ${bytes} more`, advice);
  }

  /** Deletes nothing unless all have ended. */
  async delete(tasks: readonly Task[]): Promise<Removed> {
    const open = tasks.find((task) => !isFinal(task));
    if (open) {
      const advice = "Wait for its end, or use `qrun cancel` first.";
      throw new QrmiError("task_not_ready", `task ${open.id} is still ${open.state}, so it was not deleted. ${advice}`);
    }
    return this.#remove([tasks.map(({ id }) => id)], null);
  }

  deleteOlder({ owner }: Caller, days: number): Promise<Removed> {
    return this.#remove(this.store.removals.dueOf(owner, Date.now() - days * DAY_MS), null);
  }

  /** Deletes the data of all tasks that are due, for as long as the setting stays as it is. */
  async expire(): Promise<Removed> {
    const { store, gate } = this;
    const { keepDays } = gate.rules;
    function* due(until: number): Generator<string[]> {
      while (gate.rules.keepDays === keepDays && !store.isClosed) {
        const ids = store.removals.due(until);
        if (ids.length === 0) return;
        yield ids;
      }
    }
    return this.#remove(keepDays === Infinity ? [] : due(Date.now() - keepDays * DAY_MS), keepDays);
  }

  /** Sees to it that expiry and deletes can be done on a full disk. */
  async prepare(): Promise<void> {
    const { holdings, reserve, isClosed } = this.store;
    if (!isClosed) await reserve.keep(holdings.all().reduce((sum, { bytes }) => sum + bytes, 0));
  }

  /** Bounds the records that no task's own depends on, and gives back what a crash has left unused. */
  async tidy(): Promise<void> {
    await this.store.removals.forget(Date.now() - MEMORY_MS);
    await this.store.removals.shrink();
  }

  async #remove(batches: Iterable<string[]> | AsyncIterable<string[]>, keepDays: number | null): Promise<Removed> {
    const sum = { tasks: 0, bytes: 0 };
    try {
      for await (const ids of batches) {
        const { tasks, bytes } = await this.store.removals.remove(ids, keepDays);
        sum.tasks += tasks;
        sum.bytes += bytes;
      }
      if (sum.tasks > 0) await this.store.removals.shrink();
    } catch (error) {
      throw storageError(error, "delete tasks' data");
    }
    return sum;
  }
}
