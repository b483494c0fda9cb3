import { type Drain, describeDrain, drainOver } from "./drain.js";
import { competes, type Lanes, type Lease } from "./lease.js";
import type { Lock } from "./lock.js";
import type { Task } from "./task.js";
import { inDedicatedSessions, type Tenancy } from "./tenancy.js";
import { plural } from "./wording.js";

/** All live records, each kind in arrival order. */
export interface Snapshot {
  readonly lanes: Lanes;
  readonly leases: readonly Lease[];
  readonly locks: readonly Lock[];
  readonly tasks: readonly Task[];
  readonly tenancies: readonly Tenancy[];
  readonly drains: ReadonlyMap<string, Drain>;
}

/** For instance "waiting for ibm_fez: held exclusively by job 4812, 2 requests ahead of you". */
export function whyLeaseWaits({ lanes, leases, drains }: Snapshot, lease: Lease): string {
  const drain = drainOver(lease, drains);
  if (drain) return `waiting for ${drain.id}: ${describeDrain(drain)}`;
  const reasons = lease.resources.flatMap((resource) => {
    const rivals = leases.filter((other) => other.resources.includes(resource) && competes(other.mode, lease.mode));
    const holders = rivals.filter((other) => other.state !== "waiting");
    const place = leases.indexOf(lease);
    const ahead = leases.slice(0, place).filter((other) => other.state === "waiting" && rivals.includes(other));
    const alone = holders[0]?.mode === "exclusive";
    const full = lease.mode === "shared" ? holders.length >= (lanes.get(resource) ?? 0) : holders.length > 0;
    const parts = [
      ...(alone || full ? [`held ${alone ? "exclusively " : ""}by ${nameHolders(holders)}`] : []),
      ...(ahead.length > 0 ? [`${plural(ahead.length, "request")} ahead of you`] : []),
    ];
    return parts.length > 0 ? [`${resource}: ${parts.join(", ")}`] : [];
  });
  return `waiting for ${reasons.join("; ") || lease.resources.join(", ")}`;
}

export function whyLockWaits(snapshot: Snapshot, lock: Lock): string {
  const lease = snapshot.leases.find(({ id }) => id === lock.lease);
  if (lease?.state === "waiting") return whyLeaseWaits(snapshot, lease);
  const shares = (other: Lock): boolean => other.resources.some((name) => lock.resources.includes(name));
  const ahead = snapshot.locks.slice(0, snapshot.locks.indexOf(lock)).filter(shares).length;
  const cause = ahead > 0 ? `${plural(ahead, "lock")} ahead of you` : "running tasks have to end";
  return `waiting to lock ${lock.resources.join(", ")}: ${cause}`;
}

/** Why a task has no lane yet. */
export function whyTaskWaits(snapshot: Snapshot, task: Task): string {
  const leaseOf = (id: string): Lease | undefined => snapshot.leases.find((lease) => lease.id === id);
  const lease = leaseOf(task.lease);
  if (lease?.state === "waiting") return whyLeaseWaits(snapshot, lease);

  const lock = snapshot.locks.find((other) => other.lease !== task.lease && other.resources.includes(task.resource));
  if (lock) {
    const verb = lock.state === "held" ? "locked" : "about to be locked";
    return `waiting for ${task.resource}: ${verb} by ${leaseOf(lock.lease)?.label}`;
  }
  const here = snapshot.tasks.filter((other) => other.resource === task.resource);
  const running = here.filter((other) => other.dispatchedAt !== null).length;
  const earlier = here.slice(0, here.indexOf(task)).filter((other) => other.dispatchedAt === null).length;
  const queue = earlier > 0 ? `, ${earlier} queued before yours` : "";
  const others = inDedicatedSessions(snapshot.tenancies, task.resource).filter((id) => id !== task.lease);
  const owners = others.flatMap((id) => leaseOf(id) ?? []);
  const kept = owners.length > 0 ? `, a dedicated session open for ${nameHolders(owners)}` : "";
  return `waiting for a lane on ${task.resource}: ${plural(running, "task")} running${kept}${queue}`;
}

function nameHolders([first, ...others]: readonly Lease[]): string {
  return others.length === 0 ? `${first?.label}` : `${first?.label} and ${plural(others.length, "other")}`;
}
