import { type Entrant, type Floor, nextInLine, nextStarts, onLanes } from "../core/dispatch.js";
import { drainOver } from "../core/drain.js";
import { toFailure } from "../core/errors.js";
import { answeredBy, identityOf, isPaidFor, outlivesLease } from "../core/key.js";
import { isFinishing, LEASE_ENDS, type Lease, type LeaseEnd, nextGrants } from "../core/lease.js";
import { type Lock, type LockEnd, type LockPlan, planLocks } from "../core/lock.js";
import { keepsPayload } from "../core/program.js";
import { isCollecting, type Task } from "../core/task.js";
import { inDedicatedSessions } from "../core/tenancy.js";
import { inSameSession, sessionEnd } from "../core/wishes.js";
import type { Staged } from "../store/contents.js";
import type { Store } from "../store/store.js";
import { Gate } from "./gate.js";
import { Ledger } from "./ledger.js";
import { Quotas } from "./quotas.js";
import type { Resources } from "./resources.js";

/** Applies the rules of core/ to the ledger. Methods that change it must be called within a commit. */
export class Scheduler {
  readonly ledger: Ledger;
  readonly gate: Gate;
  readonly quotas: Quotas;
  /** Each live task's place in the round: see `Entrant.turn`. After a restart it is the order of arrival. */
  readonly #turns = new Map<string, number>();
  #lastTurn = 0;
  /** See `planLocks`. */
  readonly #owed = new Set<string>();
  #spentPayloads: Staged[] = [];
  /** Holders that may be dead. No task of theirs starts, since nobody may want it any more. */
  absent: ReadonlySet<string> = new Set();

  constructor(store: Store, resources: Resources) {
    this.ledger = new Ledger(store, resources, () => this.#settle());
    this.gate = new Gate(resources);
    this.quotas = new Quotas(this.ledger, this.gate);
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
    for (const lock of this.ledger.locks.values()) if (lock.lease === lease.id) this.endLock(lock, "lease-ended");
    const why =
      lease.automatic && reason !== "revoked" ? "the program that sent it has gone" : `its lease ${LEASE_ENDS[reason]}`;
    for (const task of this.ledger.tasks.values()) {
      if (task.lease !== lease.id || outlivesLease(task, reason)) continue;
      const tenancy = this.ledger.tenancies.get(task.tenancy ?? "");
      if (tenancy) this.ledger.putTenancy({ ...tenancy, cutShort: true });
      this.cancelTask(task, why);
    }
  }

  /** From now on a held lease depends on its tasks, and not on its holder. */
  letFinish(lease: Lease): void {
    this.ledger.putLease({ ...lease, holder: "" });
    for (const lock of this.ledger.locks.values()) if (lock.lease === lease.id) this.endLock(lock, "lease-ended");
  }

  endLock(lock: Lock, reason: LockEnd): void {
    if (lock.state === "ended") return;
    if (lock.state === "held") for (const resource of lock.resources) this.#owed.add(resource);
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
    this.#sendToBack(task);
    this.quotas.foresee(task);
    this.#passOnSessionEnd(task);
  }

  /** `task` is in its final state. */
  finishTask(task: Task): void {
    const before = this.ledger.tasks.get(task.id);
    if (task.dispatchedAt !== null && !(before && isCollecting(before))) this.#sendToBack(task);
    this.#turns.delete(task.id);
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
    for (const twin of this.ledger.tasks.values()) {
      if (twin.dispatchedAt === null && identityOf(twin) === identity) this.finishTask(answeredBy(twin, finished));
    }
  }

  lockLimitSeconds(resources: readonly string[]): number {
    return Math.min(...resources.map((name) => this.ledger.resources.byName.get(name)?.definition.maxLockSeconds ?? 0));
  }

  /** The client that has set a session's time limit may have exited by now. */
  #passOnSessionEnd(finished: Task): void {
    const endsAt = sessionEnd(finished);
    if (endsAt === undefined) return;
    for (const task of this.ledger.tasks.values()) {
      const { session } = task.wishes;
      if (!session || !inSameSession(task, finished)) continue;
      if (endsAt <= Date.now() && task.startedAt === null) this.cancelTask(task, "its session has passed its max_time");
      else if (session.endsAt === undefined) {
        this.ledger.putTask({ ...task, wishes: { ...task.wishes, session: { ...session, endsAt } } });
      }
    }
  }

  #endFinished(): void {
    const finishing = [...this.ledger.leases.values()].filter(isFinishing);
    if (finishing.length === 0) return;
    const inUse = new Set([...this.ledger.tasks.values()].map((task) => task.lease));
    for (const lease of finishing) if (!inUse.has(lease.id)) this.endLease(lease, "released");
  }

  #settle(): void {
    const now = Date.now();
    this.#endTimedOut(now, false);
    this.#endOverQuota(now);
    this.#endFinished();
    this.#advance(now);
    // A request has its chance before it times out, so a timeout of 0 means "now or never".
    if (this.#endTimedOut(now, true)) this.#advance(now);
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

  /** Tasks can be queued faster than they are charged, so each is checked again for as long as it waits. */
  #endOverQuota(now: number): void {
    if (this.gate.rules.quotas.length === 0) return;
    const cleared = new Set<string>();
    for (const task of this.ledger.tasks.values()) {
      const kind = `${task.lease} ${task.resource}`;
      if (task.dispatchedAt !== null || cleared.has(kind)) continue;
      const refusal = this.quotas.refusal(task, now);
      if (refusal) this.finishTask({ ...task, state: "failed", error: toFailure(refusal) });
      else cleared.add(kind);
    }
  }

  #advance(now: number): void {
    const { ledger } = this;
    const busy = new Set(this.#dispatched().map((task) => task.lease));
    for (const lease of ledger.leases.values()) {
      if (lease.state === "ending" && !busy.has(lease.id)) ledger.putLease({ ...lease, state: "ended", endedAt: now });
    }
    const claims = [...ledger.leases.values()]
      .filter((lease) => lease.state !== "waiting" || !drainOver(lease, ledger.drains))
      // A job has had its wait in Slurm's queue, and holds CPUs now.
      .sort((one, other) => Number(other.job !== null) - Number(one.job !== null));
    for (const lease of nextGrants(ledger.resources.lanes, claims)) {
      ledger.putLease({ ...lease, state: "held", grantedAt: now, deadline: null });
    }
    this.#startTasks(now);
    for (const lock of this.#planLocks().grants) {
      ledger.putLock({ ...lock, state: "held", deadline: now + this.lockLimitSeconds(lock.resources) * 1000 });
    }
  }

  #startTasks(now: number): void {
    const { ledger } = this;
    const { reserved } = this.#planLocks();
    const floors = new Map<string, { running: Task[]; queued: (Entrant & { task: Task })[] }>();
    for (const resource of ledger.resources.lanes.keys()) floors.set(resource, { running: [], queued: [] });
    const inFlight = new Set(this.#dispatched().map(identityOf));
    const waitsForTwin = (task: Task): boolean => task.key !== null && inFlight.has(identityOf(task));
    for (const task of ledger.tasks.values()) {
      const lease = ledger.leases.get(task.lease);
      const floor = floors.get(task.resource);
      const turn = this.#turns.get(task.id) ?? ++this.#lastTurn;
      this.#turns.set(task.id, turn);
      if (task.dispatchedAt !== null) floor?.running.push(task);
      else if (lease?.state === "held" && !this.absent.has(lease.holder) && !waitsForTwin(task)) {
        floor?.queued.push({ task, lease: lease.id, mode: lease.mode, party: partyOf(lease), turn });
      }
    }
    for (const [resource, { running: dispatched, queued }] of floors) {
      const lanes = ledger.resources.lanes.get(resource) ?? 0;
      const running = onLanes(lanes, dispatched, isCollecting);
      const unlent = inDedicatedSessions(ledger.tenancies.values(), resource).filter(
        (id) => ledger.leases.get(id)?.state === "held" && ledger.leases.get(id)?.mode === "shared",
      );
      const floor = { lanes, running, queued, reservedFor: reserved.get(resource), unlent };
      const starts = nextStarts(floor);
      for (const { task } of starts) {
        if (waitsForTwin(task)) {
          // Two twins were chosen at once, and the second's lane is for another task.
          this.#startTasks(now);
          return;
        }
        inFlight.add(identityOf(task));
        ledger.putTask({
          ...task,
          dispatchedAt: now,
          place: ledger.resources.byName.get(resource)?.backend.place ?? null,
        });
        this.#sendToBack(task);
      }
      if (running.length < lanes || queued.length === 0) this.#owed.delete(resource);
      if (queued.length > starts.length && ledger.resources.byName.get(resource)?.backend.sendAhead) {
        const served = [...running, ...starts.map(({ task }) => task)];
        this.#markNext({ ...floor, queued: queued.filter((each) => !starts.includes(each)) }, served);
      }
    }
  }

  /** The runner sends their payloads ahead, once it is on the disk that those have to be cleaned up. */
  #markNext(floor: Floor<Entrant & { task: Task }>, running: readonly Task[]): void {
    const served = new Set(running.map((task) => this.#partyOf(task)));
    for (const { task } of nextInLine(floor, (party) => served.has(party))) {
      if (!task.needsCleanUp) this.ledger.putTask({ ...task, needsCleanUp: true });
    }
  }

  #planLocks(): LockPlan<Lock> {
    // A job can ask for a lock while its lease still waits.
    const locks = [...this.ledger.locks.values()].filter(
      ({ lease }) => this.ledger.leases.get(lease)?.state !== "waiting",
    );
    const running = locks.length > 0 ? this.#dispatched().filter((task) => !isCollecting(task)) : [];
    return planLocks(locks, running, this.#owed);
  }

  #dispatched(): Task[] {
    return [...this.ledger.tasks.values()].filter((task) => task.dispatchedAt !== null);
  }

  /** The party of `user` has had its turn on that resource: its other tasks go behind all who are waiting now. */
  #sendToBack(user: Task): void {
    const [turn, served] = [++this.#lastTurn, this.#partyOf(user)];
    for (const task of this.ledger.tasks.values()) {
      if (task.resource === user.resource && this.#partyOf(task) === served) this.#turns.set(task.id, turn);
    }
  }

  #partyOf(task: Task): string | undefined {
    const lease = this.ledger.leases.get(task.lease);
    return lease && partyOf(lease);
  }
}

export function cancelled(task: Task): Task {
  const message = `the task was cancelled: ${task.cancelReason}.`;
  return { ...task, state: "cancelled", error: { code: "task_cancelled", message } };
}

/** A detached task has no holder, so each user's take one turn between them. */
function partyOf(lease: Lease): string {
  return lease.automatic ? lease.holder || lease.owner : lease.id;
}
