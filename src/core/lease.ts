export const MODES = ["shared", "exclusive", "on-demand"] as const;
export type Mode = (typeof MODES)[number];

/** The number of lanes of each resource, by name. */
export type Lanes = ReadonlyMap<string, number>;

/** All that the grant rules need to know of a lease. */
export interface Claim {
  readonly id: string;
  readonly mode: Mode;
  readonly resources: readonly string[];
  /** An "ending" lease is released, but keeps its lanes until its cancelled tasks have really stopped. */
  readonly state: "waiting" | "held" | "ending" | "ended";
}

export interface Lease extends Claim {
  readonly owner: string;
  readonly userName: string;
  /** The connection whose loss ends the lease. It is empty for one that ends with its job, or with its tasks. */
  readonly holder: string;
  readonly job: LeasedJob | null;
  /** Another scheduler's job, such as pbs:12.server. That is its holder's own word, so it serves only the accounts. */
  readonly outsideJob: string | null;
  /** That job's account or project, such as pbs:chemistry. No quota and no rule of access looks at it. */
  readonly outsideAccount: string | null;
  /** How the holder is named to those who wait for it. */
  readonly label: string;
  /** Made for one task that came with no lease, and ended with that task. */
  readonly automatic: boolean;
  /** Leases that the requester cannot release until this one is granted. */
  readonly holding: readonly string[];
  readonly requestedAt: number;
  /** When a request that is still waiting gives up. */
  readonly deadline: number | null;
  readonly grantedAt: number | null;
  readonly endedAt: number | null;
  readonly endReason: LeaseEnd | null;
}

/** A Slurm job, as Slurm has described it. */
export interface LeasedJob {
  readonly id: string;
  /** Such as 12_3, for a task of an array. */
  readonly arrayTask?: string | null;
  /** Differs after a requeue, which keeps the id. */
  readonly run: string;
  readonly account: string | null;
  /** What it must keep to keep the lease, by name. */
  readonly licenses: Readonly<Record<string, number>>;
  readonly startedAt: number;
  /** When its time is up. */
  readonly endsAt: number | null;
}

export const SCHEDULERS = ["pbs", "lsf", "flux"] as const;

/** The job that a lease's tasks are accounted to. */
export function jobOf({ job, outsideJob }: Lease): string | null {
  return job?.id ?? outsideJob;
}

/** As for scancel, an array's id means all of its tasks. */
export function isOfJob({ job, outsideJob }: Lease, name: string): boolean {
  if (outsideJob !== null) return isWithinJob(outsideJob, name);
  return [job?.id, job?.arrayTask, job?.arrayTask?.split("_")[0]].includes(name);
}

/** pbs:12 takes in pbs:12.server and pbs:12[3].server, and flux:fA takes in flux:fA/fB. */
export function isWithinJob(id: string, name: string): boolean {
  return [".", "[", "/"].some((next) => `${id}.`.startsWith(wholeJob(name) + next));
}

/** The beginning that the ids of a job's parts share. PBS calls an array 12[].server, and Flux writes f as ƒ. */
export function wholeJob(name: string): string {
  return name.replace(/\[\].*/, "").replaceAll("ƒ", "f");
}

/** Its holder has let it go. It takes no new task, and ends after those that it has. */
export function isFinishing({ state, holder, job, automatic }: Lease): boolean {
  return state === "held" && holder === "" && job === null && !automatic;
}

export type LeaseEnd =
  "released" | "timeout" | "holder-lost" | "resource-removed" | "job-ended" | "revoked" | "restored";

export const LEASE_ENDS: Record<LeaseEnd, string> = {
  released: "was released",
  timeout: "was not granted in time",
  "holder-lost": "ended because its holder went away",
  "resource-removed": "ended because its resource is no longer configured",
  "job-ended": "ended with its job",
  revoked: "was revoked by the site",
  restored: "ended when the service was restored from a backup",
};

/** Whether granting a lease in one mode can delay a lease in the other on the same resource. */
export function competes(one: Mode, other: Mode): boolean {
  return one === "exclusive" || other === "exclusive" || (one === "shared" && other === "shared");
}

/** Counts claims by resource and mode. */
class Tally {
  readonly #counts = new Map<string, Record<Mode, number>>();

  add({ resources, mode }: Claim): void {
    for (const resource of resources) {
      const counts = this.#counts.get(resource) ?? { shared: 0, exclusive: 0, "on-demand": 0 };
      counts[mode] += 1;
      this.#counts.set(resource, counts);
    }
  }

  count(resource: string, mode: Mode): number {
    return this.#counts.get(resource)?.[mode] ?? 0;
  }

  competesWith(resource: string, mode: Mode): boolean {
    return MODES.some((other) => this.count(resource, other) > 0 && competes(mode, other));
  }
}

/**
 * The waiting claims to grant now, given all live ones in arrival order. A request never passes an earlier one that
 * it could delay, so a stream of shared requests cannot starve an exclusive one. A request takes all of its resources
 * or none, so requests cannot hold parts of each other's sets.
 */
export function nextGrants<C extends Claim>(lanes: Lanes, claims: readonly C[]): C[] {
  return grantInOrder(lanes, claims, () => true);
}

/** A claim that does not `stay` is taken to end as soon as it is granted. */
function grantInOrder<C extends Claim>(lanes: Lanes, claims: readonly C[], stays: (claim: C) => boolean): C[] {
  const waiting = claims.filter((claim) => claim.state === "waiting");
  if (waiting.length === 0) return [];
  const present = new Tally();
  for (const claim of claims) if (claim.state !== "waiting") present.add(claim);

  const fits = (resource: string, mode: Mode): boolean =>
    mode === "shared"
      ? present.count(resource, "exclusive") === 0 && present.count(resource, "shared") < (lanes.get(resource) ?? 0)
      : !present.competesWith(resource, mode);

  const ahead = new Tally();
  return waiting.filter((claim) => {
    const granted = claim.resources.every((name) => fits(name, claim.mode) && !ahead.competesWith(name, claim.mode));
    if (!granted) ahead.add(claim);
    else if (stays(claim)) present.add(claim);
    return granted;
  });
}

type Request = Claim & Pick<Lease, "holding" | "deadline">;

/**
 * Whether `request` would wait for ever, because it needs a lease to end whose holder is itself waiting.
 * Plays the queue forward: every lease ends unless a request with no deadline is holding it.
 */
export function wouldDeadlock(lanes: Lanes, live: readonly Request[], request: Request): boolean {
  if (request.holding.length === 0 || request.deadline !== null) return false;
  let claims = [...live.filter((claim) => claim.state !== "waiting" || claim.deadline === null), request];
  for (;;) {
    const pinned = new Set(claims.flatMap((claim) => (claim.state === "waiting" ? claim.holding : [])));
    claims = claims.filter((claim) => claim.state === "waiting" || pinned.has(claim.id));
    const granted = new Set(grantInOrder(lanes, claims, ({ id }) => pinned.has(id)));
    if (granted.has(request)) return false;
    if (granted.size === 0) return true;
    claims = claims.map((claim) => (granted.has(claim) ? { ...claim, state: "held" } : claim));
  }
}
