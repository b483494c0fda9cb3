import type { Mode } from "./lease.js";

/** A task of a granted lease, as the dispatch rule sees it. */
export interface Entrant {
  readonly lease: string;
  readonly mode: Mode;
  /** Who takes turns: the lease, or the connection for tasks that came with no lease. */
  readonly party: string;
  /** The later of the task's arrival and its party's last use of the resource, on a counter. Lowest goes first. */
  readonly turn: number;
}

export interface Floor<E> {
  readonly lanes: number;
  readonly running: readonly Pick<Entrant, "lease">[];
  /** In arrival order. */
  readonly queued: readonly E[];
  /** The lease that has locked the resource, or is about to. */
  readonly reservedFor: string | undefined;
  /**
   * Shared leases whose lanes are not lent. A vendor would hold the borrower's task back behind the lease's dedicated
   * session, and the owner would pay for an idle QPU while it waited for its lane.
   */
  readonly unlent?: readonly string[];
}

/**
 * The queued tasks to start now on one resource. A shared lease runs one task at a time and goes before every
 * borrower, so its owner waits for no more than the one borrowed task that is on its lane. Lanes that are left go
 * round the other parties in turn.
 */
export function nextStarts<E extends Entrant>({ lanes, running, queued, reservedFor, unlent = [] }: Floor<E>): E[] {
  const starts: E[] = [];
  const busy = new Set(running.map((task) => task.lease));
  const served = new Map<string, number>();
  const rank = (task: E): number[] => [task.mode === "shared" ? 0 : 1, served.get(task.party) ?? 0, task.turn];

  while (running.length + starts.length < lanes) {
    // Under a lock no owner can use its lane, and to keep it would leave the lock's holder waiting.
    const kept = reservedFor === undefined ? unlent.filter((lease) => !busy.has(lease)).length : 0;
    const isSpare = running.length + starts.length + kept < lanes;
    let best: E | undefined;
    for (const task of queued) {
      if (reservedFor !== undefined && task.lease !== reservedFor) continue;
      if ((task.mode === "shared" && busy.has(task.lease)) || starts.includes(task)) continue;
      if (task.mode !== "shared" && !isSpare) continue;
      if (!best || precedes(rank(task), rank(best))) best = task;
    }
    if (!best) break;
    starts.push(best);
    busy.add(best.lease);
    served.set(best.party, starts.length);
  }
  return starts;
}

/** The queued tasks that would start if the running ones ended now. `isServed` tells the parties that those belong to. */
export function nextInLine<E extends Entrant>(floor: Floor<E>, isServed: (party: string) => boolean): E[] {
  const queued = floor.queued.map((task) => (isServed(task.party) ? { ...task, turn: Number.MAX_SAFE_INTEGER } : task));
  return nextStarts({ ...floor, running: [], queued });
}

/**
 * Those of a resource's dispatched tasks that take a lane. One whose result is being fetched takes none, up to one such
 * task for each lane: where results cannot be fetched or stored, the QPU must not go on making more.
 */
export function onLanes<T>(lanes: number, dispatched: readonly T[], isCollecting: (task: T) => boolean): T[] {
  let room = lanes;
  return dispatched.filter((task) => !isCollecting(task) || room-- <= 0);
}

function precedes(one: readonly number[], other: readonly number[]): boolean {
  const index = one.findIndex((value, at) => value !== other[at]);
  return (one[index] ?? 0) < (other[index] ?? 0);
}
