import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Drain } from "../core/drain.js";
import { QrmiError } from "../core/errors.js";
import { MODES } from "../core/lease.js";
import type { SiteRules } from "../core/resource.js";
import { isCollecting, isFinal, isLeftBehind, type Task } from "../core/task.js";
import { type Standing, whyLeaseWaits, whyLockWaits, whyTaskWaits } from "../core/waiting.js";
import type { ContentKind } from "../store/contents.js";
import type { Keys } from "../store/keys.js";
import type { Store } from "../store/store.js";
import { Chooser } from "./chooser.js";
import { type Gate, NO_RULES } from "./gate.js";
import { Leases } from "./leases.js";
import type { Caller, Ledger, Snapshot, Verdict } from "./ledger.js";
import { Locks } from "./locks.js";
import type { Quotas } from "./quotas.js";
import { recover } from "./recovery.js";
import { type Resource, Resources } from "./resources.js";
import { Runner } from "./runner.js";
import { Scheduler } from "./scheduler.js";
import { type ShareRequest, sharedTaskId } from "./shares.js";
import { Tasks } from "./tasks.js";
import { Tenancies } from "./tenancies.js";

/** A timer longer than this overflows, and fires at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;
const CONFIRM_MS = 100;

export interface SiteOptions {
  readonly rules?: SiteRules;
  readonly followsSlurm?: boolean;
  readonly onVerdict?: (verdict: Verdict) => void;
}

/** Grants leases and locks, and runs tasks. It takes up whatever the store holds from an earlier process. */
export class Broker {
  readonly resources: Resources;
  readonly leases: Leases;
  readonly locks: Locks;
  readonly tasks: Tasks;
  readonly gate: Gate;
  readonly quotas: Quotas;
  readonly chooser: Chooser;
  readonly #scheduler: Scheduler;
  readonly #ledger: Ledger;
  readonly #runner: Runner;
  readonly #tenancies: Tenancies;
  readonly #stop = new AbortController();
  #alarm: NodeJS.Timeout | undefined;

  constructor(
    store: Store,
    resources: readonly Resource[],
    private readonly log: Logger,
    { rules = NO_RULES, followsSlurm = false, onVerdict = () => {} }: SiteOptions = {},
  ) {
    this.resources = new Resources(resources);
    this.#scheduler = new Scheduler(store, this.resources);
    this.#ledger = this.#scheduler.ledger;
    this.#ledger.onVerdict = onVerdict;
    this.gate = Object.assign(this.#scheduler.gate, { rules, followsSlurm });
    this.quotas = this.#scheduler.quotas;
    this.chooser = new Chooser(this.#ledger);
    this.#tenancies = new Tenancies(this.#ledger, log, this.#stop.signal);
    this.#runner = new Runner(this.#scheduler, this.#tenancies, log, this.#stop.signal);
    this.leases = new Leases(this.#scheduler);
    this.locks = new Locks(this.#scheduler, this.leases);
    this.tasks = new Tasks(this.#scheduler, this.leases, this.locks, this.#tenancies);
    this.#ledger.onCommit(() => {
      this.#setAlarm();
      for (const [name, { isLeaving }] of this.resources.byName) {
        if (isLeaving && !this.#isInUse(name)) this.resources.remove(name);
      }
    });
    // Every task and clean-up listens for it.
    setMaxListeners(0, this.#stop.signal);
    this.#scheduler.dispatcher.absent = this.holders();
    recover(this.#scheduler, this.#runner, log);
  }

  get standing(): Standing {
    return this.#ledger.indexes;
  }

  /** For those who only look on. */
  get records(): Pick<Ledger, "tasks" | "onCommit" | "lastEnded"> {
    return this.#ledger;
  }

  /** Its cost grows with the queues, so it is not for every request. */
  snapshot(): Snapshot {
    return this.#ledger.snapshot();
  }

  isIdle(): boolean {
    return this.#ledger.leases.size === 0;
  }

  /**
   * Makes `next` the resources, and ends no lease. A running task stays with a backend that is replaced. Throws, with
   * nothing changed, if a lease would find itself on another type of resource.
   */
  reconfigure(next: readonly Resource[], rules: SiteRules): void {
    const { byName } = this.resources;
    for (const { name, type } of next.map(({ definition }) => definition)) {
      if ((byName.get(name)?.definition.type ?? type) === type || !this.#isInUse(name)) continue;
      const advice = "Wait for its leases to end, or give the new resource another name.";
      throw new QrmiError("invalid_config", `${name} is in use, so its type cannot change to ${type}. ${advice}`);
    }
    this.gate.rules = rules;
    for (const resource of next) {
      const old = byName.get(resource.definition.name)?.backend;
      if (old === resource.backend) old.adopt?.(resource.definition);
      else if (old) this.#tenancies.handOver(resource.definition.name, old);
      this.resources.put(resource);
    }
    for (const resource of byName.values()) {
      if (!next.includes(resource)) this.resources.put({ ...resource, isLeaving: true });
    }
    this.#tick();
  }

  get drains(): ReadonlyMap<string, Drain> {
    return this.#ledger.drains;
  }

  drain(drain: Drain): void {
    this.#ledger.commit(() => this.#ledger.putDrain(drain));
  }

  resume(resource: string): void {
    this.#ledger.commit(() => this.#ledger.dropDrain(resource));
  }

  share(keys: Keys, caller: Caller, request: ShareRequest): string {
    return sharedTaskId(this.#ledger, keys, caller, request);
  }

  /** The connections that hold or wait for something. */
  holders(): Set<string> {
    const { leasesByHolder, locksByHolder } = this.#ledger.indexes;
    return new Set([...leasesByHolder.keys(), ...locksByHolder.keys()]);
  }

  isHolder(holder: string): boolean {
    const { leasesByHolder, locksByHolder } = this.#ledger.indexes;
    return leasesByHolder.get(holder).length + locksByHolder.get(holder).length > 0;
  }

  /** Tells which holders have no connection now. Until the first call, that is all from before the start. */
  setAbsent(holders: ReadonlySet<string>): void {
    const before = this.#scheduler.dispatcher.absent;
    this.#scheduler.dispatcher.absent = holders;
    if ([...before].some((holder) => !holders.has(holder))) this.#tick();
  }

  /** Ends all that these connections hold or wait for. It is one commit, so none of them is granted what another had. */
  dropHolders(holders: readonly string[], reason: "released" | "holder-lost"): void {
    const { leases, indexes } = this.#ledger;
    const locks = holders.flatMap((holder) => indexes.locksByHolder.get(holder));
    const held = holders.flatMap((holder) => indexes.leasesByHolder.get(holder));
    if (locks.length + held.length === 0) return;
    this.#ledger.commit(() => {
      for (const lock of locks) this.#scheduler.endLock(lock, reason);
      for (const lease of leases.walk(held)) this.#scheduler.endLease(lease, reason);
    });
  }

  /** What a live lease, lock or task is waiting for or doing, in words for its owner. */
  progress(kind: "lease" | "lock" | "task", id: string): string | null {
    const { leases, locks, tasks } = this.#ledger;
    if (kind === "task") {
      const task = tasks.get(id);
      if (!task) return null;
      if (task.dispatchedAt === null) return whyTaskWaits(this.standing, task);
      const waitingFor = this.#runner.flight(id)?.waitingFor;
      if (task.cancelReason !== null) return `cancelling on ${task.resource}${waitingFor ? `; ${waitingFor}` : ""}`;
      return waitingFor ?? `${isCollecting(task) ? "fetching the result from" : "running on"} ${task.resource}`;
    }
    const [lease, lock] = kind === "lease" ? [leases.get(id)] : [undefined, locks.get(id)];
    if (lease?.state === "waiting") return whyLeaseWaits(this.standing, lease);
    return lock?.state === "waiting" ? whyLockWaits(this.standing, lock) : null;
  }

  /** Resolves once the vendor has a task, or the task has to wait. Throws if it was refused and so never ran. */
  async confirm({ id }: Task): Promise<Task> {
    const ledger = this.#ledger;
    const isSettled = (task: Task): boolean =>
      isFinal(task) ||
      task.vendorId !== null ||
      task.dispatchedAt === null ||
      this.resources.backendOf(task)?.isFree === true;
    const settled = ledger.until(id, ledger.task, isSettled);
    // No commit tells of a wait at the vendor.
    while (!(await Promise.race([settled, sleep(CONFIRM_MS, null, { ref: false })]))) {
      if (this.#stop.signal.aborted || this.#runner.flight(id)?.waitingFor?.startsWith("waiting")) break;
    }
    const task = ledger.task(id) as Task;
    const isRefused = task.state === "failed" && task.vendorId === null && task.startedAt === null;
    if (isRefused && task.error && !isLeftBehind(task) && !this.resources.backendOf(task)?.isFree)
      throw QrmiError.from(task.error);
    return task;
  }

  /** Whether a restarted service would have anything left to do on a resource. */
  needs(name: string): boolean {
    const isOn = ({ resource }: { readonly resource: string }): boolean => resource === name;
    return this.#isInUse(name) || this.snapshot().tenancies.some(isOn) || this.#ledger.store.openTasks().some(isOn);
  }

  /** What the backend and its vendor have written about a task so far. */
  async logs({ id }: Task): Promise<{ backend: string; vendor: string }> {
    const read = async (kind: ContentKind): Promise<string> =>
      (await this.#ledger.store.contents.read(id, kind))?.toString() ?? "";
    return { backend: this.#runner.flight(id)?.log ?? (await read("log")), vendor: await read("vendorlog") };
  }

  async close(): Promise<void> {
    this.#stop.abort();
    clearTimeout(this.#alarm);
    await this.resources.close();
  }

  #isInUse(name: string): boolean {
    const { indexes, tenancies } = this.#ledger;
    if (MODES.some((mode) => indexes.granted(name, mode).length + indexes.waiting(name, mode).length > 0)) return true;
    return [...tenancies.values()].some((each) => each.resource === name && each.session);
  }

  /** An empty commit lets the scheduler act on what has changed outside the ledger, such as the time. */
  #tick(): void {
    if (this.#stop.signal.aborted) return;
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
    const next = this.#scheduler.nextDeadline;
    if (next === Number.POSITIVE_INFINITY || this.#stop.signal.aborted) return;
    this.#alarm = setTimeout(() => this.#tick(), Math.min(Math.max(next - Date.now(), 0), MAX_TIMER_MS));
  }
}
