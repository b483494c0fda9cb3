import { QrmiError } from "../core/errors.js";
import {
  isFinishing,
  LEASE_ENDS,
  type Lease,
  type LeasedJob,
  type LeaseEnd,
  type Mode,
  wouldDeadlock,
} from "../core/lease.js";
import { plural, suggest } from "../core/wording.js";
import { sha256 } from "../host/digest.js";
import type { Caller, Ledger } from "./ledger.js";
import type { Scheduler } from "./scheduler.js";

export interface LeaseRequest {
  readonly resources?: readonly string[] | null;
  readonly mode: Mode;
  readonly timeoutMs?: number | null;
  readonly label?: string;
  /** The tokens of leases that the caller keeps while it waits. */
  readonly holding?: readonly string[];
  readonly outsideJob?: string | null;
  readonly outsideAccount?: string | null;
}

/** A resource by name, by its place in the list, or else the default one. */
export interface Selector {
  readonly resource?: string | null;
  readonly index?: number | null;
  /** A token. It narrows the choice to that lease's resources. */
  readonly lease?: string | null;
}

/** A token is a secret, so only this digest of it is stored, logged or shown. */
export function leaseId(token: string): string {
  return sha256(token.split(":")[0] as string).slice(0, 24);
}

/** A token for the same lease that reaches only `resources`, in this order: for a step that wants a part of its job's. */
export function narrowed(token: string, resources: readonly string[]): string {
  return [token.split(":")[0], ...resources].join(":");
}

/** What callers can ask about leases. The client chooses the token, so asking twice makes one lease. */
export class Leases {
  readonly #ledger: Ledger;

  constructor(private readonly scheduler: Scheduler) {
    this.#ledger = scheduler.ledger;
  }

  /** Joins the queue. `granted` gives the answer. Whoever passes a `job` has checked it, and its user's access. */
  request(caller: Caller, token: string, request: LeaseRequest, job: LeasedJob | null = null): Lease {
    const id = leaseId(token);
    if (!this.#ledger.lease(id)) {
      if (!job) this.scheduler.gate.requireRoom("max_leases", this.#ledger.indexes.leasesByOwner.get(caller.owner));
      const lease = this.draft(caller, id, request, job);
      for (const resource of lease.resources) {
        this.scheduler.quotas.require({ ...lease, account: job?.account ?? null, resource });
      }
      this.#ledger.commit(() => this.#ledger.putLease(lease));
    }
    return this.find(caller, token);
  }

  /** A new, checked record that is not yet in the ledger. */
  draft(caller: Caller, id: string, request: LeaseRequest, job: LeasedJob | null = null): Lease {
    const { owner, user } = caller;
    const now = Date.now();
    const held = (request.holding ?? []).map(leaseId).filter((each) => this.#ledger.leases.get(each)?.owner === owner);
    const resources = this.leasable(caller, request.resources ?? [undefined]);
    if (!job) for (const name of resources) this.scheduler.gate.requireFreeAccess(user, name);
    // The label is the client's own word, so others are also told whose.
    const label = `${user.uid === process.getuid?.() ? "" : `${user.name}: `}${request.label || "another program"}`;
    const lease: Lease = {
      id,
      owner,
      userName: user.name,
      holder: job ? "" : caller.holder,
      job,
      outsideJob: request.outsideJob ?? null,
      outsideAccount: request.outsideAccount ?? null,
      label: job ? `job ${job.arrayTask ?? job.id}` : label,
      mode: request.mode,
      resources,
      automatic: false,
      // A lease that was taken from within others keeps those waiting too.
      holding: [...new Set(held.flatMap((each) => [each, ...(this.#ledger.leases.get(each)?.holding ?? [])]))],
      state: "waiting",
      requestedAt: now,
      deadline: request.timeoutMs == null ? null : now + Math.ceil(request.timeoutMs),
      grantedAt: null,
      endedAt: null,
      endReason: null,
    };
    if (
      lease.holding.length > 0 &&
      wouldDeadlock(this.#ledger.resources.lanes, [...this.#ledger.leases.values()], lease)
    ) {
      throw new QrmiError(
        "deadlock",
        `waiting for ${lease.resources.join(", ")} would never end, because it depends on a lease that you hold. ` +
          "Release that lease first, or acquire all resources in one call.",
      );
    }
    return lease;
  }

  /** Each of the named resources once. Throws unless they exist, take new leases, and can be seen by the caller. */
  leasable(caller: Caller, names: readonly (string | undefined)[]): string[] {
    const resources = [...new Set(names.map((resource) => this.choose(caller, { resource })))];
    const leaving = resources.find((name) => this.#ledger.resources.byName.get(name)?.isLeaving);
    if (!leaving) return resources;
    throw new QrmiError("unknown_resource", `${leaving} has been taken out of the config, and takes no new leases.`);
  }

  async granted({ id }: Lease): Promise<Lease> {
    const lease = await this.#ledger.until(id, this.#ledger.lease, ({ state }) => state !== "waiting");
    if (lease.endReason !== "timeout") return requireHeld(lease);
    throw new QrmiError("timeout", `${lease.resources.join(", ")} did not become free in time.`);
  }

  ended({ id }: Lease): Promise<Lease> {
    return this.#ledger.until(id, this.#ledger.lease, ({ endReason }) => endReason !== null);
  }

  /**
   * Also withdraws a request. Releasing what is not held does nothing, so clean-up code can always call it. Nor does
   * releasing a job's lease: Slurm would keep its licences all the same.
   */
  release(caller: Caller, token: string, { finish = false } = {}): void {
    const lease = this.#ledger.leases.get(leaseId(token));
    if (lease?.owner !== caller.owner || lease.job) return;
    if (finish && lease.state === "held") this.#ledger.commit(() => this.scheduler.letFinish(lease));
    else this.end([lease], "released");
  }

  /** Ends those that are still live, whoever owns them. */
  end(leases: readonly Lease[], reason: LeaseEnd): void {
    this.#ledger.commit(() => {
      for (const { id } of leases) {
        const live = this.#ledger.leases.get(id);
        if (live) this.scheduler.endLease(live, reason);
      }
    });
  }

  /** The leases of Slurm's jobs that are held or waited for: of all jobs, or of one. */
  ofJobs(id?: string): (Lease & { readonly job: LeasedJob })[] {
    const { leases, indexes } = this.#ledger;
    const live =
      id === undefined ? leases.inArrivalOrder(indexes.leasesByJob.groups().flat()) : indexes.leasesByJob.get(id);
    return live.filter((lease): lease is Lease & { job: LeasedJob } => lease.job !== null);
  }

  /** Follows a change to a job's time limit. */
  extend({ id }: Lease, endsAt: number | null): void {
    const { job, ...lease } = this.#ledger.leases.get(id) ?? { job: null };
    if (job && job.endsAt !== endsAt) {
      this.#ledger.commit(() => this.#ledger.putLease({ ...(lease as Lease), job: { ...job, endsAt } }));
    }
  }

  exists(token: string): boolean {
    return this.#ledger.lease(leaseId(token)) !== undefined;
  }

  find(caller: Caller, token: string): Lease {
    const lease = this.#ledger.lease(leaseId(token));
    if (lease?.owner === caller.owner) return lease;
    throw new QrmiError(
      "invalid_lease",
      "this service has no lease of yours with that token. If QRMI_LEASE is left over from an earlier job, unset it.",
    );
  }

  /** A job starts without waiting for its lease, so that one counts at once, and its tasks do the waiting. */
  held(caller: Caller, token: string): Lease {
    const lease = this.find(caller, token);
    return lease.job && lease.state === "waiting" ? lease : requireHeld(lease);
  }

  /** For a program that asks for a lease within the one that its job has. */
  join(
    caller: Caller,
    token: string,
    asked: { readonly resources?: readonly string[] | null; readonly mode?: Mode | null },
  ): { lease: Lease; resources: readonly string[]; token: string } {
    const lease = this.held(caller, token);
    const named = asked.resources?.map((resource) => this.choose(caller, { resource, lease: token }));
    if (asked.mode === "exclusive" && lease.mode !== "exclusive") {
      const advice = "Ask for that mode when you start the job, or use lock().";
      throw new QrmiError("invalid_lease", `this job's lease is ${lease.mode}, and cannot become exclusive. ${advice}`);
    }
    const resources = named ? [...new Set(named)] : this.usable(caller, token);
    return { lease, resources, token: named ? narrowed(token, resources) : token };
  }

  /** The resources that a caller can use: those of its lease in the order asked, or else all that are open to it. */
  usable(caller: Caller, token: string | null | undefined): readonly string[] {
    if (!token) return this.scheduler.gate.visibleTo(caller.user);
    const { resources } = this.held(caller, token);
    const wanted = token.split(":").slice(1);
    return wanted.length > 0 ? wanted.filter((name) => resources.includes(name)) : resources;
  }

  choose(caller: Caller, { resource, index, lease }: Selector): string {
    const names = this.usable(caller, lease);
    const scope = lease ? "your lease" : "the service";
    if (resource != null) {
      const exists = this.#ledger.resources.byName.has(resource);
      if (names.includes(resource)) return resource;
      if (!exists) {
        const known = [...names, ...this.#ledger.resources.pools(names)];
        throw new QrmiError("unknown_resource", `unknown QPU "${resource}".${suggest(resource, known)}`);
      }
      if (!lease) {
        if (!this.#holds(caller, resource)) this.scheduler.gate.requireVisible(caller.user, resource);
        return resource;
      }
      throw new QrmiError(
        "invalid_lease",
        `your lease covers ${names.join(", ")} but not ${resource}. Ask for all the QPUs that you need together.`,
      );
    }
    if (!lease && names.length === 0) {
      throw new QrmiError("permission_denied", `${caller.user.name} may use none of this site's QPUs. Ask your admin.`);
    }
    const open = lease ? names : names.filter((name) => !this.scheduler.gate.isForJobsOnly(name));
    if (names.length > 1 && open.length < names.length) {
      const other = open.length > 0 ? ` Without that, a program can name only ${open.join(", ")}.` : "";
      throw new QrmiError(
        "unknown_resource",
        `this program has no QPU. Add --qpu=NAME to sbatch, srun or salloc, with one of ${names.join(", ")}.${other}`,
      );
    }
    // With several on offer and no lease to say which, a guess could pass a simulator off as a QPU, or the reverse.
    if (index == null && !lease && names.length > 1) {
      throw new QrmiError(
        "unknown_resource",
        `no QPU was named, and you hold no lease. Choose one of ${names.join(", ")}, with --qpu NAME or qpu="NAME".`,
      );
    }
    const name = names.at(index ?? 0);
    if (name !== undefined) return name;
    throw new QrmiError(
      "unknown_resource",
      `there is no QPU with index ${index}: ${scope} has ${plural(names.length, "QPU")} (${names.join(", ")}).`,
    );
  }

  /** Access that the admin takes away does not break a lease. */
  #holds({ owner }: Caller, resource: string): boolean {
    return [...this.#ledger.leases.values()].some((each) => each.owner === owner && each.resources.includes(resource));
  }
}

function requireHeld(lease: Lease): Lease {
  const subject = `the lease on ${lease.resources.join(", ")}`;
  if (isFinishing(lease)) throw new QrmiError("lease_ended", `${subject} was released, and takes no new task.`);
  if (lease.state === "held") return lease;
  if (lease.endReason === null) throw new QrmiError("invalid_lease", `${subject} has not been granted yet.`);
  throw new QrmiError("lease_ended", `${subject} ${LEASE_ENDS[lease.endReason]}.`);
}
