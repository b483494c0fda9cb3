import { type Drain, describeDrain, drainOver } from "./drain.js";
import { competes, type Lanes, type Lease, MODES, type Mode } from "./lease.js";
import type { Lock } from "./lock.js";
import { isCollecting, type Task } from "./task.js";
import { plural } from "./wording.js";

/** Who has what, and who waits for it. Each list is in arrival order. */
export interface Standing {
  readonly lanes: Lanes;
  readonly drains: ReadonlyMap<string, Drain>;
  lease(id: string): Lease | undefined;
  /** The one of these that was asked for first. */
  earliest(leases: readonly Lease[]): Lease | undefined;
  /** Held or ending. */
  granted(resource: string, mode: Mode): readonly Lease[];
  waiting(resource: string, mode: Mode): readonly Lease[];
  waitingBefore(resource: string, mode: Mode, lease: Lease): number;
  locksOn(resource: string): readonly Lock[];
  /** How many earlier locks share a resource with this one. */
  locksBefore(lock: Lock): number;
  tasksOf(lease: string): readonly Task[];
  /** Those that have no lane yet. */
  queued(resource: string): readonly Task[];
  queuedBefore(task: Task): number;
  dispatched(resource: string): readonly Task[];
  /** The leases that have a dedicated session on a resource. */
  inDedicatedSessions(resource: string): string[];
}

/** A task whose result is being fetched no longer counts. */
export function countRunning(tasks: readonly Task[]): number {
  return tasks.filter((task) => task.dispatchedAt !== null && !isCollecting(task)).length;
}

/** For instance "waiting for ibm_fez: held exclusively by job 4812, 2 requests ahead of you". */
export function whyLeaseWaits(standing: Standing, lease: Lease): string {
  const drain = drainOver(lease, standing.drains);
  if (drain) return `waiting for ${drain.id}: ${describeDrain(drain)}`;
  const rivals = MODES.filter((mode) => competes(mode, lease.mode));
  const reasons = lease.resources.flatMap((resource) => {
    const granted = rivals.map((mode) => standing.granted(resource, mode));
    const holders = granted.reduce((count, { length }) => count + length, 0);
    const first = standing.earliest(granted.flatMap(([each]) => each ?? []));
    const ahead = rivals.reduce((count, mode) => count + standing.waitingBefore(resource, mode, lease), 0);
    const alone = first?.mode === "exclusive";
    const full = lease.mode === "shared" ? holders >= (standing.lanes.get(resource) ?? 0) : holders > 0;
    const parts = [
      ...(alone || full ? [`held ${alone ? "exclusively " : ""}by ${nameHolders(first, holders)}`] : []),
      ...(ahead > 0 ? [`${plural(ahead, "request")} ahead of you`] : []),
    ];
    return parts.length > 0 ? [`${resource}: ${parts.join(", ")}`] : [];
  });
  return `waiting for ${reasons.join("; ") || lease.resources.join(", ")}`;
}

export function whyLockWaits(standing: Standing, lock: Lock): string {
  const lease = standing.lease(lock.lease);
  if (lease?.state === "waiting") return whyLeaseWaits(standing, lease);
  const ahead = standing.locksBefore(lock);
  const cause = ahead > 0 ? `${plural(ahead, "lock")} ahead of you` : "running tasks have to end";
  return `waiting to lock ${lock.resources.join(", ")}: ${cause}`;
}

/** Why a task has no lane yet. */
export function whyTaskWaits(standing: Standing, task: Task): string {
  const { resource } = task;
  const lease = standing.lease(task.lease);
  if (lease?.state === "waiting") return whyLeaseWaits(standing, lease);

  const lock = standing.locksOn(resource).find((other) => other.lease !== task.lease);
  if (lock) {
    const verb = lock.state === "held" ? "locked" : "about to be locked";
    return `waiting for ${resource}: ${verb} by ${standing.lease(lock.lease)?.label}`;
  }
  const running = countRunning(standing.dispatched(resource));
  const earlier = standing.queuedBefore(task);
  const queue = earlier > 0 ? `, ${earlier} queued before yours` : "";
  const others = standing.inDedicatedSessions(resource).filter((id) => id !== task.lease);
  const owners = others.flatMap((id) => standing.lease(id) ?? []);
  const kept = owners.length > 0 ? `, a dedicated session open for ${nameHolders(owners[0], owners.length)}` : "";
  return `waiting for a lane on ${resource}: ${plural(running, "task")} running${kept}${queue}`;
}

function nameHolders(first: Lease | undefined, count: number): string {
  return count <= 1 ? `${first?.label}` : `${first?.label} and ${plural(count - 1, "other")}`;
}
