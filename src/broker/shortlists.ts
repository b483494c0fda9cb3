/** Applies the rules for grants and locks to the few records that can matter, with the outcome that all would give. */
import { drainOver } from "../core/drain.js";
import { type Lease, nextGrants } from "../core/lease.js";
import { type Lock, type LockPlan, planLocks } from "../core/lock.js";
import { isCollecting } from "../core/task.js";
import type { Ledger } from "./ledger.js";

/**
 * Once a request has to wait, so do all later ones of its kind, and they delay nobody whom it does not. So the rule is
 * shown more and more of each kind, until it turns one down.
 */
export function leasesToGrant(ledger: Ledger): Lease[] {
  const { indexes } = ledger;
  const kinds = indexes.waitingByKind.groups();
  if (kinds.length === 0) return [];
  const present = new Set<Lease>();
  for (const name of new Set(kinds.flatMap(([{ resources }]) => resources))) {
    // One on-demand lease keeps out whatever many would.
    const onDemand = indexes.granted(name, "on-demand").slice(0, 1);
    for (const leases of [indexes.granted(name, "exclusive"), indexes.granted(name, "shared"), onDemand]) {
      for (const lease of leases) present.add(lease);
    }
  }
  for (let depth = 2; ; depth *= 4) {
    const fronts = kinds.map((kind) => frontOf(kind, depth, ledger));
    const waiting = ledger.leases.inArrivalOrder(fronts.flat());
    // A job has had its wait in Slurm's queue, and holds CPUs now.
    waiting.sort((one, other) => Number(other.job !== null) - Number(one.job !== null));
    const granted = nextGrants(indexes.lanes, [...present, ...waiting]);
    const lasts = new Set(fronts.map((front) => front[depth - 1]));
    if (!granted.some((lease) => lasts.has(lease))) return granted;
  }
}

function frontOf(kind: readonly Lease[], depth: number, { drains }: Ledger): Lease[] {
  const front: Lease[] = [];
  for (const lease of kind) {
    if (!drainOver(lease, drains)) front.push(lease);
    // Only for a job does a drain depend on more than its kind.
    else if (lease.job === null) break;
    if (front.length === depth) break;
  }
  return front;
}

/** A lock behind another on the same resources is not next, and keeps back no lock that the other does not. */
export function planFirstLocks({ indexes, locks }: Ledger, owed: ReadonlySet<string>): LockPlan<Lock> {
  // A job can ask for a lock while its lease still waits.
  const counts = ({ lease }: Lock): boolean => indexes.lease(lease)?.state !== "waiting";
  const first = locks.inArrivalOrder(indexes.locksByKind.groups().flatMap((kind) => kind.find(counts) ?? []));
  const running = first.length > 0 ? indexes.allDispatched().filter((task) => !isCollecting(task)) : [];
  return planLocks(first, running, owed);
}
