export interface Lock {
  readonly id: string;
  readonly lease: string;
  readonly resources: readonly string[];
  /** The connection whose loss ends the lock. It need not be the lease's: any process of a job can lock. */
  readonly holder: string;
  readonly state: "waiting" | "held" | "ended";
  /** While waiting, when the request gives up. While held, when the admin's time limit ends it. */
  readonly deadline: number | null;
  readonly endReason: LockEnd | null;
}

export type LockEnd = "released" | "timeout" | "time-limit" | "holder-lost" | "lease-ended";

type LockClaim = Pick<Lock, "lease" | "resources" | "state">;

export interface LockPlan<L> {
  readonly grants: L[];
  /** For each resource that is locked, or is being emptied for the next lock: the only lease that may start tasks. */
  readonly reserved: Map<string, string>;
}

/**
 * Plans the live locks, given in arrival order. A lock is next when no earlier one shares a resource or a lease with
 * it. From then on no other lease's task starts on its resources, and it is granted once those running have ended.
 * Locks further back reserve nothing, so they leave no resource idle.
 *
 * `owed` names resources on which a lock has just ended and a task waits. That task starts before the next lock is
 * considered; otherwise two leases that take turns to lock would starve a third.
 */
export function planLocks<L extends LockClaim>(
  locks: readonly L[],
  running: readonly { readonly lease: string; readonly resource: string }[],
  owed: ReadonlySet<string>,
): LockPlan<L> {
  const reserved = new Map<string, string>();
  const taken = new Set(owed);
  const leases = new Set<string>();
  const grants: L[] = [];
  const inOrder = [...locks.filter((lock) => lock.state === "held"), ...locks.filter((lock) => lock.state !== "held")];

  for (const lock of inOrder) {
    const held = lock.state === "held";
    const next = !leases.has(lock.lease) && !lock.resources.some((name) => taken.has(name));
    for (const name of lock.resources) {
      taken.add(name);
      if (held || next) reserved.set(name, lock.lease);
    }
    leases.add(lock.lease);
    const busy = running.some((task) => task.lease !== lock.lease && lock.resources.includes(task.resource));
    if (!held && next && !busy) grants.push(lock);
  }
  return { grants, reserved };
}
