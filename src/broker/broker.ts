import type { Logger } from "pino";
import type { Backend } from "../backends/backend.js";
import type { ResourceDefinition } from "../core/resource.js";
import { isFinal, type Task } from "../core/task.js";
import { type Snapshot, whyLeaseWaits, whyLockWaits, whyTaskWaits } from "../core/waiting.js";
import type { Store } from "../store/store.js";
import { Leases } from "./leases.js";
import type { Ledger } from "./ledger.js";
import { Locks } from "./locks.js";
import { Runner } from "./runner.js";
import { Scheduler } from "./scheduler.js";
import { Tasks } from "./tasks.js";

/** A timer longer than this overflows, and fires at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface Resource {
  readonly definition: ResourceDefinition;
  readonly backend: Backend;
}

/** Grants leases and locks, and runs tasks. It takes up whatever the store holds from an earlier process. */
export class Broker {
  readonly resources: ReadonlyMap<string, Resource>;
  readonly leases: Leases;
  readonly locks: Locks;
  readonly tasks: Tasks;
  readonly #scheduler: Scheduler;
  readonly #ledger: Ledger;
  readonly #runner: Runner;
  #alarm: NodeJS.Timeout | undefined;

  constructor(
    store: Store,
    resources: readonly Resource[],
    private readonly log: Logger,
  ) {
    this.resources = new Map(resources.map((resource) => [resource.definition.name, resource]));
    const backends = new Map(resources.map(({ definition, backend }) => [definition.name, backend]));
    this.#scheduler = new Scheduler(store, new Map(resources.map(({ definition }) => [definition.name, definition])));
    this.#ledger = this.#scheduler.ledger;
    this.#runner = new Runner(this.#scheduler, backends, log);
    this.leases = new Leases(this.#scheduler);
    this.locks = new Locks(this.#scheduler, this.leases);
    this.tasks = new Tasks(this.#scheduler, this.leases, this.locks, backends);
    this.#ledger.onCommit(() => this.#setAlarm());
    this.#recover();
  }

  snapshot(): Snapshot {
    return this.#ledger.snapshot();
  }

  isIdle(): boolean {
    return this.#ledger.leases.size === 0;
  }

  /** The connections that hold or wait for something. */
  holders(): Set<string> {
    const { leases, locks } = this.snapshot();
    return new Set([...leases.filter((lease) => lease.endReason === null), ...locks].map(({ holder }) => holder));
  }

  /** Tells which holders have no connection now. Until the first call, that is all from before the start. */
  setAbsent(holders: ReadonlySet<string>): void {
    const before = this.#scheduler.absent;
    this.#scheduler.absent = holders;
    if ([...before].some((holder) => !holders.has(holder))) this.#tick();
  }

  /** Ends all that a connection holds or waits for. */
  dropHolder(holder: string, reason: "released" | "holder-lost"): void {
    if (!this.holders().has(holder)) return;
    const { leases, locks } = this.#ledger;
    this.#ledger.commit(() => {
      for (const lock of locks.values()) if (lock.holder === holder) this.#scheduler.endLock(lock, reason);
      for (const lease of leases.values()) if (lease.holder === holder) this.#scheduler.endLease(lease, reason);
    });
  }

  /** What a live lease, lock or task is waiting for or doing, in words for its owner. */
  progress(kind: "lease" | "lock" | "task", id: string): string | null {
    const { leases, locks, tasks } = this.#ledger;
    if (kind === "task") {
      const task = tasks.get(id);
      if (!task) return null;
      if (task.dispatchedAt === null) return whyTaskWaits(this.snapshot(), task);
      if (task.cancelReason !== null) return `cancelling on ${task.resource}`;
      return this.#runner.flight(id)?.waitingFor ?? `running on ${task.resource}`;
    }
    const [lease, lock] = kind === "lease" ? [leases.get(id)] : [undefined, locks.get(id)];
    if (lease?.state === "waiting") return whyLeaseWaits(this.snapshot(), lease);
    return lock?.state === "waiting" ? whyLockWaits(this.snapshot(), lock) : null;
  }

  /** What the backend has written about a task so far. */
  async backendLog({ id }: Task): Promise<string> {
    return this.#runner.flight(id)?.log ?? (await this.#ledger.store.contents.read(id, "log"))?.toString() ?? "";
  }

  async close(): Promise<void> {
    this.#runner.stop();
    clearTimeout(this.#alarm);
    await Promise.all([...this.resources.values()].map(({ backend }) => backend.close()));
  }

  #recover(): void {
    const ledger = this.#ledger;
    const open = ledger.store.openTasks();
    this.#scheduler.absent = this.holders();
    ledger.commit(() => {
      for (const task of ledger.tasks.values()) {
        if (this.resources.get(task.resource)?.definition.type !== task.resourceType) {
          const message = `${task.resource} (${task.resourceType}) was taken out of the service's configuration.`;
          this.#scheduler.finishTask({ ...task, state: "failed", error: { code: "unknown_resource", message } });
        } else if (task.dispatchedAt !== null) {
          ledger.putTask({ ...task, interruptions: task.interruptions + 1 });
        }
      }
      for (const lease of ledger.leases.values()) {
        if (!lease.resources.every((name) => this.resources.has(name))) {
          this.#scheduler.endLease(lease, "resource-removed");
        }
      }
    });
    for (const task of open) if (isFinal(task)) void this.#runner.cleanUp(task);
  }

  /** An empty commit lets the scheduler act on what has changed outside the ledger, such as the time. */
  #tick(): void {
    try {
      this.#ledger.commit();
    } catch (error) {
      this.log.error({ err: error }, "cannot move the queues on; will try again");
      clearTimeout(this.#alarm);
      this.#alarm = setTimeout(() => this.#tick(), 1000);
    }
  }

  #setAlarm(): void {
    clearTimeout(this.#alarm);
    let next = Number.POSITIVE_INFINITY;
    for (const live of [this.#ledger.leases, this.#ledger.locks]) {
      for (const { deadline } of live.values()) next = Math.min(next, deadline ?? next);
    }
    if (next === Number.POSITIVE_INFINITY) return;
    this.#alarm = setTimeout(() => this.#tick(), Math.min(Math.max(next - Date.now(), 0), MAX_TIMER_MS));
  }
}
