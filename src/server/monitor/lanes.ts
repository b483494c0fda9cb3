import type { Lease } from "../../core/lease.js";
import { isCollecting, type Task } from "../../core/task.js";
import type { Standing } from "../../core/waiting.js";

/** What a resource's lanes are doing. Those that are left are free. */
export interface Occupancy {
  /** The task of each busy lane. It may yet be in the vendor's queue. */
  readonly busy: readonly Task[];
  /** The lease of each lane that is held, and has no task. */
  readonly heldIdle: readonly Lease[];
}

/** An exclusive lease and a lock hold all lanes. A shared lease holds one, which is busy while it is lent. */
export function occupancyOf(standing: Standing, resource: string): Occupancy {
  const busy = standing.dispatched(resource).filter((task) => !isCollecting(task));
  const left = Math.max((standing.lanes.get(resource) ?? 0) - busy.length, 0);
  const lock = standing.locksOn(resource).find(({ state }) => state === "held");
  const sole = standing.granted(resource, "exclusive")[0] ?? (lock && standing.lease(lock.lease));
  if (sole) return { busy, heldIdle: new Array<Lease>(left).fill(sole) };
  const working = new Set(busy.map(({ lease }) => lease));
  const resting = standing.granted(resource, "shared").filter(({ id }) => !working.has(id));
  return { busy, heldIdle: resting.slice(0, left) };
}
