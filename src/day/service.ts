import { type Entrant, nextStarts } from "../core/dispatch.js";
import { type Claim, type Lanes, type Mode, nextGrants } from "../core/lease.js";
import { planLocks } from "../core/lock.js";

interface Waiter {
  state: "waiting" | "held";
  granted(): void;
}

export type Lease = Omit<Claim, "state"> & Waiter;
export type Lock = Waiter & { readonly lease: string; readonly resources: readonly string[] };
export type Task = Omit<Entrant, "turn"> & { turn: number; readonly resource: string; dispatched(): void };

interface Floor {
  readonly lanes: number;
  readonly running: Task[];
  readonly queued: Task[];
}

/**
 * The records that the broker keeps for the rules of core/, with no store and no clock. Those rules decide everything.
 * A callback is called while a rule's answer is applied, so it must not call back in.
 */
export class Service {
  readonly #leases: Lease[] = [];
  readonly #locks: Lock[] = [];
  readonly #floors = new Map<string, Floor>();
  /** For both, see `planLocks`. */
  readonly #owed = new Set<string>();
  #reserved: ReadonlyMap<string, string> = new Map();
  #lastLease = 0;
  #lastTurn = 0;

  constructor(private readonly lanes: Lanes) {
    for (const [resource, count] of lanes) this.#floors.set(resource, { lanes: count, running: [], queued: [] });
  }

  acquire(mode: Mode, resources: readonly string[], granted: () => void): Lease {
    const lease: Lease = { id: String(++this.#lastLease), mode, resources, state: "waiting", granted };
    this.#leases.push(lease);
    grant(nextGrants(this.lanes, this.#leases));
    return lease;
  }

  /** It has no task and no lock left. */
  release(lease: Lease): void {
    remove(this.#leases, lease);
    grant(nextGrants(this.lanes, this.#leases));
  }

  /** This and `lock` take a lease that has been granted. */
  submit({ id, mode }: Lease, resource: string, dispatched: () => void): Task {
    const task = { lease: id, party: id, mode, turn: ++this.#lastTurn, resource, dispatched };
    this.#floorOf(resource).queued.push(task);
    this.#startTasks(resource);
    return task;
  }

  finish(task: Task): void {
    const { resource } = task;
    const bearsOnLocks = this.#reserved.has(resource) || this.#owed.has(resource);
    remove(this.#floorOf(resource).running, task);
    this.#sendToBack(task);
    this.#startTasks(resource);
    if (bearsOnLocks) this.#grantLocks();
  }

  lock({ id, resources }: Lease, granted: () => void): Lock {
    const lock: Lock = { lease: id, resources, state: "waiting", granted };
    this.#locks.push(lock);
    this.#grantLocks();
    return lock;
  }

  unlock(lock: Lock): void {
    remove(this.#locks, lock);
    for (const resource of lock.resources) this.#owed.add(resource);
    this.#reserved = planLocks(this.#locks, [], this.#owed).reserved;
    for (const resource of lock.resources) this.#startTasks(resource);
    this.#grantLocks();
  }

  #startTasks(resource: string): void {
    const { lanes, running, queued } = this.#floorOf(resource);
    if (running.length < lanes || queued.length === 0) this.#owed.delete(resource);
    if (running.length >= lanes || queued.length === 0) return;
    for (const task of nextStarts({ lanes, running, queued, reservedFor: this.#reserved.get(resource) })) {
      remove(queued, task);
      running.push(task);
      this.#sendToBack(task);
      task.dispatched();
    }
  }

  #grantLocks(): void {
    const running: Task[] = [];
    for (const floor of this.#floors.values()) for (const task of floor.running) running.push(task);
    const { grants, reserved } = planLocks(this.#locks, running, this.#owed);
    this.#reserved = reserved;
    grant(grants);
  }

  /** See `Entrant.turn`. */
  #sendToBack({ resource, party }: Task): void {
    const turn = ++this.#lastTurn;
    for (const task of this.#floorOf(resource).queued) if (task.party === party) task.turn = turn;
  }

  #floorOf(resource: string): Floor {
    return this.#floors.get(resource) as Floor;
  }
}

function grant(waiters: readonly Waiter[]): void {
  for (const waiter of waiters) {
    waiter.state = "held";
    waiter.granted();
  }
}

function remove<T>(list: T[], item: T): void {
  list.splice(list.indexOf(item), 1);
}
