import type { Drain } from "../core/drain.js";
import { identityOf } from "../core/key.js";
import { isFinishing, type Lanes, type Lease, type Mode } from "../core/lease.js";
import type { Lock } from "../core/lock.js";
import type { Task } from "../core/task.js";
import type { Tenancy } from "../core/tenancy.js";
import type { Standing } from "../core/waiting.js";
import { sessionOf } from "../core/wishes.js";
import type { Index, Live } from "./live.js";

interface Records {
  readonly leases: Live<Lease>;
  readonly locks: Live<Lock>;
  readonly tasks: Live<Task>;
  readonly tenancies: Live<Tenancy>;
  readonly drains: ReadonlyMap<string, Drain>;
}

/** The ways into the ledger's records, so that no request has to walk all of them. */
export class Indexes implements Standing {
  readonly drains: ReadonlyMap<string, Drain>;
  /** Only leases that have not been let go. */
  readonly leasesByHolder: Index<Lease>;
  /** The rules for grants treat waiting leases of one kind alike. */
  readonly waitingByKind: Index<Lease>;
  /** Those that wait only for their tasks to end. */
  readonly lingering: Index<Lease>;
  readonly leasesByJob: Index<Lease>;
  /** Those that a program has asked for: neither a job's nor a task's own. */
  readonly leasesByOwner: Index<Lease>;
  readonly tasksByOwner: Index<Task>;
  readonly automaticOn: Index<Lease>;
  readonly locksByHolder: Index<Lock>;
  readonly locksByLease: Index<Lock>;
  /** By state and resources. */
  readonly locksByKind: Index<Lock>;
  readonly #tasksByLease: Index<Task>;
  readonly tasksByIdentity: Index<Task>;
  readonly tasksBySession: Index<Task>;
  readonly tenanciesByLease: Index<Tenancy>;
  readonly #leases: Live<Lease>;
  readonly #granted: Index<Lease>;
  readonly #waiting: Index<Lease>;
  readonly #locksOn: Index<Lock>;
  readonly #queued: Index<Task>;
  readonly #dispatched: Index<Task>;
  readonly #dedicated: Index<Tenancy>;

  constructor(
    { leases, locks, tasks, tenancies, drains }: Records,
    readonly lanes: Lanes,
  ) {
    this.drains = drains;
    this.#leases = leases;
    const places = ({ resources, mode }: Lease): string[] => resources.map((name) => placeOf(name, mode));
    this.#granted = leases.index((lease) => lease.state !== "waiting" && places(lease));
    this.#waiting = leases.index((lease) => lease.state === "waiting" && places(lease));
    this.leasesByHolder = leases.index(({ holder, endReason }) => endReason === null && holder !== "" && holder);
    this.waitingByKind = leases.index(
      ({ state, mode, job, resources }) => state === "waiting" && JSON.stringify([mode, job === null, resources]),
    );
    this.lingering = leases.index((lease) => (lease.state === "ending" ? "ending" : isFinishing(lease) && "finishing"));
    this.leasesByJob = leases.index(({ job, endReason }) => endReason === null && job?.id);
    this.leasesByOwner = leases.index(({ automatic, job, owner }) => !automatic && !job && owner);
    this.automaticOn = leases.index(({ automatic, resources }) => automatic && resources);

    this.locksByHolder = locks.index(({ holder }) => holder);
    this.locksByLease = locks.index(({ lease }) => lease);
    this.locksByKind = locks.index(kindOfLock);
    this.#locksOn = locks.index(({ resources }) => resources);

    this.#tasksByLease = tasks.index(({ lease }) => lease);
    this.tasksByOwner = tasks.index(({ owner }) => owner);
    this.tasksByIdentity = tasks.index(identityOf);
    this.tasksBySession = tasks.index(sessionOf);
    this.#queued = tasks.index(({ dispatchedAt, resource }) => dispatchedAt === null && resource);
    this.#dispatched = tasks.index(({ dispatchedAt, resource }) => dispatchedAt !== null && resource);

    this.tenanciesByLease = tenancies.index(({ lease }) => lease);
    this.#dedicated = tenancies.index(({ session, resource }) => session?.dedicated && resource);
  }

  lease(id: string): Lease | undefined {
    return this.#leases.get(id);
  }

  granted(resource: string, mode: Mode): readonly Lease[] {
    return this.#granted.get(placeOf(resource, mode));
  }

  earliest(leases: readonly Lease[]): Lease | undefined {
    return this.#leases.inArrivalOrder(leases)[0];
  }

  waiting(resource: string, mode: Mode): readonly Lease[] {
    return this.#waiting.get(placeOf(resource, mode));
  }

  waitingBefore(resource: string, mode: Mode, lease: Lease): number {
    return this.#waiting.countBefore(placeOf(resource, mode), lease);
  }

  locksOn(resource: string): readonly Lock[] {
    return this.#locksOn.get(resource);
  }

  locksBefore(lock: Lock): number {
    const kinds = this.locksByKind.groups().map(([first]) => first);
    const rivals = kinds.filter(({ resources }) => resources.some((name) => lock.resources.includes(name)));
    return rivals.reduce((count, rival) => count + this.locksByKind.countBefore(kindOfLock(rival), lock), 0);
  }

  tasksOf(lease: string): readonly Task[] {
    return this.#tasksByLease.get(lease);
  }

  queued(resource: string): readonly Task[] {
    return this.#queued.get(resource);
  }

  queuedBefore(task: Task): number {
    return this.#queued.countBefore(task.resource, task);
  }

  dispatched(resource: string): readonly Task[] {
    return this.#dispatched.get(resource);
  }

  /** On all resources. */
  allDispatched(): Task[] {
    return ([] as Task[]).concat(...this.#dispatched.groups());
  }

  inDedicatedSessions(resource: string): string[] {
    return [...new Set(this.#dedicated.get(resource).map(({ lease }) => lease))];
  }
}

const placeOf = (resource: string, mode: Mode): string => `${mode} ${resource}`;
const kindOfLock = ({ state, resources }: Lock): string => JSON.stringify([state, resources]);
