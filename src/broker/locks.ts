import { QrmiError } from "../core/errors.js";
import type { Lease } from "../core/lease.js";
import type { Lock, LockEnd } from "../core/lock.js";
import type { Leases } from "./leases.js";
import type { Caller, Ledger } from "./ledger.js";
import type { Scheduler } from "./scheduler.js";

export interface LockRequest {
  readonly id: string;
  /** The lease's token. */
  readonly lease: string;
  /** By default, all of the lease's. */
  readonly resources?: readonly string[] | null;
  readonly timeoutMs?: number | null;
}

/**
 * What callers can ask about locks. While a lease has a lock, all its tasks are on the locked resources. Without that
 * rule two holders could each wait, inside a lock, for a task on the resource that the other has locked.
 */
export class Locks {
  readonly #ledger: Ledger;

  constructor(
    private readonly scheduler: Scheduler,
    private readonly leases: Leases,
  ) {
    this.#ledger = scheduler.ledger;
  }

  /** Joins the queue. `granted` gives the answer. */
  request(caller: Caller, { id, lease: token, resources: named, timeoutMs }: LockRequest): Lock {
    const lease = this.leases.held(caller, token);
    if (this.#ledger.lock(id)) return this.#find(lease, id);

    const chosen = named?.map((resource) => this.leases.choose(caller, { resource, lease: token }));
    const resources = [...new Set(chosen ?? this.leases.usable(caller, token))];
    for (const other of this.#ledger.indexes.locksByLease.get(lease.id)) {
      if (String(other.resources.toSorted()) === String(resources.toSorted())) continue;
      throw new QrmiError(
        "invalid_lock",
        `this lease already locks ${other.resources.join(", ")}. Locks of one lease that overlap in time must name the same resources.`,
      );
    }
    for (const task of this.#ledger.indexes.tasksOf(lease.id)) {
      if (resources.includes(task.resource)) continue;
      throw new QrmiError(
        "invalid_lock",
        `this lease has an unfinished task on ${task.resource}. Lock ${task.resource} too, or wait for that task.`,
      );
    }
    const deadline = timeoutMs == null ? null : Date.now() + Math.ceil(timeoutMs);
    const { holder } = caller;
    const lock: Lock = { id, lease: lease.id, holder, resources, state: "waiting", deadline, endReason: null };
    this.#ledger.commit(() => this.#ledger.putLock(lock));
    return lock;
  }

  async granted({ id }: Lock): Promise<Lock> {
    const lock = await this.#ledger.until(id, this.#ledger.lock, ({ state }) => state !== "waiting");
    if (lock.endReason !== null) throw this.#ended(lock, lock.endReason);
    return lock;
  }

  /** Also withdraws a request. It throws if the lock was taken away, since the stretch was then not the holder's. */
  release(caller: Caller, token: string, id: string): void {
    const lease = this.leases.find(caller, token);
    const lock = this.#ledger.lock(id);
    if (lock?.lease !== lease.id || lock.endReason === "released" || lock.endReason === "timeout") return;
    if (lock.endReason !== null) throw this.#ended(lock, lock.endReason);
    this.#ledger.commit(() => this.scheduler.endLock(lock, "released"));
  }

  /** Throws unless `lease` may take a task on `resource`. `within` is the lock that the sender believes it holds. */
  checkTask(lease: Lease, resource: string, within: string | null | undefined): void {
    const expected = within ? this.#find(lease, within) : undefined;
    if (expected?.endReason) throw this.#ended(expected, expected.endReason);
    for (const lock of this.#ledger.indexes.locksByLease.get(lease.id)) {
      if (lock.resources.includes(resource)) continue;
      throw new QrmiError(
        "invalid_lock",
        `while this lease locks ${lock.resources.join(", ")}, it cannot run tasks on ${resource}. Lock both together.`,
      );
    }
  }

  #find(lease: Lease, id: string): Lock {
    const lock = this.#ledger.lock(id);
    if (lock?.lease === lease.id) return lock;
    throw new QrmiError("invalid_lock", `lock ${id} does not belong to this lease.`);
  }

  #ended({ resources }: Lock, reason: LockEnd): QrmiError {
    const limit = this.scheduler.lockLimitSeconds(resources);
    const causes: Record<LockEnd, string> = {
      released: "was released",
      timeout: "was not granted in time",
      "time-limit": `passed the limit of ${limit} s and was ended, so other leases' tasks may have run since`,
      "holder-lost": "ended because its holder went away",
      "lease-ended": "ended with its lease",
    };
    const code = reason === "timeout" ? "timeout" : "lock_ended";
    return new QrmiError(code, `the lock on ${resources.join(", ")} ${causes[reason]}.`);
  }
}
