import type { Lease } from "./lease.js";

/** An admin's order that a resource is to take no new leases. Those that it has go on. */
export interface Drain {
  /** The resource's name. */
  readonly id: string;
  readonly reason: string;
  readonly admin: string;
  readonly since: number;
  /** Slurm keeps jobs pending meanwhile, so any job that it has started was started before. */
  readonly isReserved: boolean;
}

/** The drain that keeps a waiting lease from being granted. A job that was already running is not left stranded. */
export function drainOver(
  { resources, job }: Pick<Lease, "resources" | "job">,
  drains: ReadonlyMap<string, Drain>,
): Drain | undefined {
  // Slurm gives times in whole seconds.
  const lets = (drain: Drain): boolean => job !== null && (drain.isReserved || job.startedAt + 1000 <= drain.since);
  return resources.map((name) => drains.get(name)).find((drain) => drain && !lets(drain));
}

export function describeDrain({ admin, reason }: Drain): string {
  return `drained by ${admin}${reason ? ` (${reason})` : ""}`;
}
