import type { User } from "../core/access.js";
import type { Drain } from "../core/drain.js";
import type { Lease } from "../core/lease.js";
import type { Lock } from "../core/lock.js";
import { isFinal, type Task } from "../core/task.js";
import type { Tenancy } from "../core/tenancy.js";
import { isDiskFault, storageError } from "../store/database.js";
import type { Store } from "../store/store.js";
import type { Table } from "../store/table.js";
import { Indexes } from "./indexes.js";
import { type Identified, Live } from "./live.js";
import type { Resources } from "./resources.js";

/** Who is asking. */
export interface Caller {
  /** The user. Nobody else sees or changes their leases and tasks. */
  readonly owner: string;
  readonly user: User;
  /** The connection. What it holds ends when it goes away. */
  readonly holder: string;
}

/** A lease that has just been granted or ended, or a queued task that a quota has just stopped. */
export type Verdict =
  { readonly event: "granted" | "ended"; readonly lease: Lease } | { readonly event: "refused"; readonly task: Task };

/** All live records, each kind in arrival order. */
export interface Snapshot {
  readonly leases: readonly Lease[];
  readonly locks: readonly Lock[];
  readonly tasks: readonly Task[];
  readonly tenancies: readonly Tenancy[];
}

/**
 * The live leases, locks, tasks, tenancies and drains: in memory in arrival order, and written through to the store.
 */
export class Ledger {
  readonly leases = new Live<Lease>();
  readonly locks = new Live<Lock>();
  readonly tasks = new Live<Task>();
  readonly tenancies = new Live<Tenancy>();
  readonly drains = new Map<string, Drain>();
  readonly indexes: Indexes;
  /** Called after the commit that has made it. */
  onVerdict: (verdict: Verdict) => void = () => {};
  #verdicts: Verdict[] = [];
  /**
   * How to store each record that this commit has changed. One that changes twice is written once. This map and the next
   * are replaced, since `clear` on an old one keeps its entries alive until V8's next full collection.
   */
  #changed = new Map<string, { readonly id: string; readonly isNew: boolean; write(): void }>();
  /** What the last commit has put but is not live, under the same keys. Its waiters ask for it next. */
  #ended = new Map<string, unknown>();
  #isDiskSuspect = false;
  readonly #listeners: ((ids: readonly string[]) => void)[] = [];
  readonly #waiters = new Map<string, Set<() => void>>();

  constructor(
    readonly store: Store,
    readonly resources: Resources,
    /** Runs at the end of every commit, to do whatever the change has made possible. */
    private readonly settle: () => void,
  ) {
    this.indexes = new Indexes(this, resources.lanes);
    this.#load();
  }

  /** Makes a change and all that follows from it in one transaction. If that fails, nothing has changed. */
  commit(change: () => void = () => {}): void {
    if (this.#isDiskSuspect) this.#tryDisk();
    this.#ended = new Map();
    try {
      this.store.transaction(() => {
        change();
        this.settle();
        for (const { write } of this.#changed.values()) write();
      });
    } catch (error) {
      this.#changed = new Map();
      this.#ended = new Map();
      this.#verdicts = [];
      this.#isDiskSuspect = isDiskFault(error);
      this.#load();
      throw storageError(error);
    }
    const ids = [...this.#changed.values()].map(({ id }) => id);
    this.#changed = new Map();
    for (const verdict of this.#verdicts.splice(0)) this.onVerdict(verdict);
    for (const listener of this.#listeners) listener(ids);
    for (const id of ids) for (const wake of this.#waiters.get(id) ?? []) wake();
  }

  putLease(lease: Lease): void {
    const before = this.leases.get(lease.id);
    if (lease.state === "held" && before?.state !== "held") this.#verdicts.push({ event: "granted", lease });
    if (lease.endReason !== null && before?.endReason === null) this.#verdicts.push({ event: "ended", lease });
    this.#track(this.leases, this.store.leases, lease, lease.state !== "ended");
  }

  putLock(lock: Lock): void {
    this.#track(this.locks, this.store.locks, lock, lock.state !== "ended");
  }

  putTask(task: Task): void {
    if (task.error?.code === "quota_exceeded" && this.tasks.has(task.id))
      this.#verdicts.push({ event: "refused", task });
    this.#track(this.tasks, this.store.tasks, task, !isFinal(task));
  }

  putTenancy(tenancy: Tenancy): void {
    this.#track(this.tenancies, this.store.tenancies, tenancy, true);
  }

  dropTenancy({ id }: Tenancy): void {
    this.#drop(this.tenancies, this.store.tenancies, id);
  }

  putDrain(drain: Drain): void {
    this.#track(this.drains, this.store.drains, drain, true);
  }

  dropDrain(id: string): void {
    this.#drop(this.drains, this.store.drains, id);
  }

  lease(id: string): Lease | undefined {
    return this.#find(this.leases, this.store.leases, id);
  }

  lock(id: string): Lock | undefined {
    return this.#find(this.locks, this.store.locks, id);
  }

  task(id: string): Task | undefined {
    return this.#find(this.tasks, this.store.tasks, id);
  }

  /** A finished task, if the last commit has changed it. */
  lastEnded(id: string): Task | undefined {
    return this.#ended.get(keyOf(this.store.tasks, id)) as Task | undefined;
  }

  snapshot(): Snapshot {
    const all = <R>(live: Map<string, R>): R[] => [...live.values()];
    const { leases, locks, tasks, tenancies } = this;
    return { leases: all(leases), locks: all(locks), tasks: all(tasks), tenancies: all(tenancies) };
  }

  /** Calls `listener` after each commit, with the ids of the records that it changed. */
  onCommit(listener: (ids: readonly string[]) => void): void {
    this.#listeners.push(listener);
  }

  /** Resolves with the record as soon as it is `ready`: now, or after a commit that changes it. */
  until<R>(id: string, read: (id: string) => R | undefined, ready: (record: R) => boolean): Promise<R> {
    return new Promise((resolve) => {
      const waiters = this.#waiters.get(id) ?? new Set();
      const wake = (): void => {
        const record = read.call(this, id);
        if (record === undefined || !ready(record)) return;
        waiters.delete(wake);
        if (waiters.size === 0) this.#waiters.delete(id);
        resolve(record);
      };
      this.#waiters.set(id, waiters.add(wake));
      wake();
    });
  }

  /** A failed commit costs a reload of every live record, and on a full disk each client repeats its own every second. */
  #tryDisk(): void {
    try {
      this.store.probe();
    } catch (error) {
      throw storageError(error);
    }
    this.#isDiskSuspect = false;
  }

  #find<R extends Identified>(live: Map<string, R>, table: Table<R>, id: string): R | undefined {
    return live.get(id) ?? (this.#ended.get(keyOf(table, id)) as R | undefined) ?? table.get(id);
  }

  #track<R extends Identified>(live: Map<string, R>, table: Table<R>, record: R, isLive: boolean): void {
    const { id } = record;
    const key = keyOf(table, id);
    const isNew = this.#changed.get(key)?.isNew ?? (isLive && !live.has(id));
    this.#changed.set(key, { id, isNew, write: () => (isNew ? table.add(record) : table.put(record)) });
    if (isLive) {
      live.set(id, record);
    } else {
      live.delete(id);
      this.#ended.set(key, record);
    }
  }

  #drop<R extends Identified>(live: Map<string, R>, table: Table<R>, id: string): void {
    live.delete(id);
    this.#changed.set(keyOf(table, id), { id, isNew: false, write: () => table.remove(id) });
  }

  #load(): void {
    for (const live of [this.leases, this.locks, this.tasks, this.tenancies, this.drains]) live.clear();
    for (const drain of this.store.drains.where("true")) this.drains.set(drain.id, drain);
    for (const tenancy of this.store.tenancies.where("true")) this.tenancies.set(tenancy.id, tenancy);
    for (const lease of this.store.liveLeases()) this.leases.set(lease.id, lease);
    for (const lock of this.store.liveLocks()) this.locks.set(lock.id, lock);
    for (const task of this.store.openTasks()) if (!isFinal(task)) this.tasks.set(task.id, task);
  }
}

/** Clients choose ids, so a lock and a task may have the same one. */
const keyOf = ({ name }: { readonly name: string }, id: string): string => `${name} ${id}`;
