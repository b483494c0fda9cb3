import { toFailure } from "../core/errors.js";
import { answeredBy, identityOf, isPaidFor, outlivesLease } from "../core/key.js";
import { LEASE_ENDS, type Lease, type LeaseEnd } from "../core/lease.js";
import type { Lock, LockEnd } from "../core/lock.js";
import { keepsPayload } from "../core/program.js";
import { isCollecting, type Task } from "../core/task.js";
import { sessionEnd, sessionOf } from "../core/wishes.js";
import type { Staged } from "../store/contents.js";
import type { Store } from "../store/store.js";
import { Dispatcher } from "./dispatcher.js";
import { Gate } from "./gate.js";
import { Ledger } from "./ledger.js";
import { Quotas } from "./quotas.js";
import type { Resources } from "./resources.js";
import { leasesToGrant, planFirstLocks } from "./shortlists.js";

/** Applies the rules of core/ to the ledger. Methods that change it must be called within a commit. */
export class Scheduler {
  readonly ledger: Ledger;
  readonly gate: Gate;
  readonly quotas: Quotas;
  readonly dispatcher: Dispatcher;
  /** No deadline is earlier. The one that was may have been met since. */
  nextDeadline = Number.POSITIVE_INFINITY;
  #spentPayloads: Staged[] = [];

  constructor(store: Store, resources: Resources) {
    this.ledger = new Ledger(store, resources, () => this.#settle());
    this.gate = new Gate(resources);
    this.quotas = new Quotas(this.ledger, this.gate);
    this.dispatcher = new Dispatcher(this.ledger);
    for (const live of [this.ledger.leases, this.ledger.locks]) live.watch((_, record) => this.#noteDeadline(record));
    this.ledger.onCommit(() => {
      // A task that is live again belongs to a commit that was rolled back, and still needs its payload.
      const spent = this.#spentPayloads.filter(({ task }) => !this.ledger.tasks.has(task));
      this.#spentPayloads = [];
      for (const payload of spent) void store.durable().then(() => store.contents.discard(payload));
    });
  }

  endLease(lease: Lease, reason: LeaseEnd): void {
    // One that is ending can still be revoked, which stops the tasks that have outlived it.
    if (lease.state === "ended" || (lease.state === "ending" && reason !== "revoked")) return;
    const granted = lease.state !== "waiting";
    const endedAt = granted ? null : Date.now();
    this.ledger.putLease({ ...lease, state: granted ? "ending" : "ended", endReason: reason, deadline: null, endedAt });
    this.#endLocksOf(lease);
    const why =
      lease.automatic && reason !== "revoked" ? "the program that sent it has gone" : `its lease ${LEASE_ENDS[reason]}`;
    for (const task of this.ledger.tasks.walk(this.ledger.indexes.tasksOf(lease.id))) {
      if (outlivesLease(task, reason)) continue;
      const tenancy = this.ledger.tenancies.get(task.tenancy ?? "");
      if (tenancy) this.ledger.putTenancy({ ...tenancy, cutShort: true });
      this.cancelTask(task, why);
    }
  }

  /** From now on a held lease depends on its tasks, and not on its holder. */
  letFinish(lease: Lease): void {
    this.ledger.putLease({ ...lease, holder: "" });
    this.#endLocksOf(lease);
  }

  endLock(lock: Lock, reason: LockEnd): void {
    if (lock.state === "ended") return;
    if (lock.state === "held") for (const resource of lock.resources) this.dispatcher.owed.add(resource);
    this.ledger.putLock({ ...lock, state: "ended", endReason: reason, deadline: null });
  }

  /** A task that has a lane keeps it until its backend reports that it has stopped. */
  cancelTask(task: Task, reason: string): void {
    if (task.cancelReason !== null) return;
    if (task.dispatchedAt === null) this.finishTask(cancelled({ ...task, cancelReason: reason }));
    else this.ledger.putTask({ ...task, cancelReason: reason });
  }

  /** `task` has its usage, and only its result is still to come. Its lane is for the next one. */
  vacateLane(task: Task): void {
    this.ledger.putTask(task);
    this.dispatcher.round.sendToBack(task);
    this.#passOnSessionEnd(task);
  }

  /** `task` is in its final state. */
  finishTask(task: Task): void {
    const before = this.ledger.tasks.get(task.id);
    if (task.dispatchedAt !== null && !(before && isCollecting(before))) this.dispatcher.round.sendToBack(task);
    const finished = { ...task, finishedAt: Date.now() };
    this.ledger.putTask(finished);
    this.quotas.charge(finished);
    const payload = keepsPayload(task.program) ? undefined : this.ledger.store.contents.detach(task.id, "payload");
    if (payload) this.#spentPayloads.push(payload);
    const lease = this.ledger.leases.get(task.lease);
    if (lease?.automatic) {
      this.ledger.putLease({ ...lease, state: "ended", endReason: lease.endReason ?? "released", endedAt: Date.now() });
    }
    this.#passOnSessionEnd(finished);
    const identity = identityOf(finished);
    if (identity === undefined || finished.sameAs !== null || !isPaidFor(finished)) return;
    for (const twin of this.ledger.tasks.walk(this.ledger.indexes.tasksByIdentity.get(identity))) {
      if (twin.dispatchedAt === null) this.finishTask(answeredBy(twin, finished));
    }
  }

  lockLimitSeconds(resources: readonly string[]): number {
    return Math.min(...resources.map((name) => this.ledger.resources.byName.get(name)?.definition.maxLockSeconds ?? 0));
  }

  /** The client that has set a session's time limit may have exited by now. */
  #passOnSessionEnd(ran: Task): void {
    const endsAt = sessionEnd(ran);
    if (endsAt === undefined) return;
    const { tasks, indexes } = this.ledger;
    for (const task of tasks.walk(indexes.tasksBySession.get(sessionOf(ran) ?? ""))) {
      const { session } = task.wishes;
      if (endsAt <= Date.now() && task.startedAt === null) this.cancelTask(task, "its session has passed its max_time");
      else if (session && session.endsAt === undefined) {
        this.ledger.putTask({ ...task, wishes: { ...task.wishes, session: { ...session, endsAt } } });
      }
    }
  }

  #endLocksOf({ id }: Lease): void {
    for (const lock of [...this.ledger.indexes.locksByLease.get(id)]) this.endLock(lock, "lease-ended");
  }

  #noteDeadline(record: Lease | Lock | undefined): void {
    this.nextDeadline = Math.min(this.nextDeadline, record?.deadline ?? this.nextDeadline);
  }

  #settle(): void {
    const now = Date.now();
    if (now >= this.nextDeadline) this.#endTimedOut(now, false);
    // Tasks can be queued faster than they are charged.
    for (const { tasks, refusal } of this.quotas.overdrawn(now)) {
      for (const task of this.ledger.tasks.walk(tasks)) {
        this.finishTask({ ...task, state: "failed", error: toFailure(refusal) });
      }
    }
    this.#advance(now);
    if (now < this.nextDeadline) return;
    // A request has its chance before it times out, so a timeout of 0 means "now or never".
    if (this.#endTimedOut(now, true)) this.#advance(now);
    this.nextDeadline = Number.POSITIVE_INFINITY;
    for (const live of [this.ledger.leases, this.ledger.locks])
      for (const each of live.values()) this.#noteDeadline(each);
  }

  /** Ends the requests, or else the held locks, whose deadline has passed. */
  #endTimedOut(now: number, requests: boolean): boolean {
    const due = ({ state, deadline }: Lease | Lock): boolean =>
      deadline !== null && deadline <= now && (state === "waiting") === requests;
    const locks = [...this.ledger.locks.values()].filter(due);
    const leases = requests ? [...this.ledger.leases.values()].filter(due) : [];
    for (const lock of locks) this.endLock(lock, requests ? "timeout" : "time-limit");
    for (const lease of leases) this.endLease(lease, "timeout");
    return locks.length + leases.length > 0;
  }

  #advance(now: number): void {
    const { ledger, dispatcher } = this;
    for (const lease of this.#doneAmong("finishing")) this.endLease(lease, "released");
    for (const lease of this.#doneAmong("ending")) ledger.putLease({ ...lease, state: "ended", endedAt: now });
    for (const lease of leasesToGrant(ledger))
      ledger.putLease({ ...lease, state: "held", grantedAt: now, deadline: null });
    dispatcher.startTasks(now, planFirstLocks(ledger, dispatcher.owed).reserved);
    for (const lock of planFirstLocks(ledger, dispatcher.owed).grants) {
      ledger.putLock({ ...lock, state: "held", deadline: now + this.lockLimitSeconds(lock.resources) * 1000 });
    }
  }

  /** The queued tasks of a lease that is ending have been cancelled, so both kinds wait for all that they have. */
  #doneAmong(kind: "finishing" | "ending"): Lease[] {
    const { indexes } = this.ledger;
    return indexes.lingering.get(kind).filter(({ id }) => indexes.tasksOf(id).length === 0);
  }
}

export function cancelled(task: Task): Task {
  const message = `the task was cancelled: ${task.cancelReason}.`;
  return { ...task, state: "cancelled", error: { code: "task_cancelled", message } };
}
