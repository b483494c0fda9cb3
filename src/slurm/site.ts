import type { Logger } from "pino";
import type { Broker } from "../broker/broker.js";
import type { Mode } from "../core/lease.js";
import type { ResourceDefinition } from "../core/resource.js";
import { Cached } from "../host/cached.js";
import type { Cluster } from "./cluster.js";
import { allOf, type Licenses, licenseNames, licensesToHold, onDemandLicense } from "./licenses.js";

const FRESH_MS = 10_000;
const STARTING_MS = 3000;

/** The cluster's settings as they bear on the resources. They are kept at hand, so that a submission calls no program. */
export class SlurmSite {
  readonly licenses: Cached<Licenses>;
  /** Unless Slurm enforces associations, a job's account is whatever its user typed. */
  readonly checksAccounts: Cached<boolean>;

  constructor(
    readonly cluster: Cluster,
    readonly broker: Broker,
    readonly log: Logger,
  ) {
    this.licenses = new Cached(() => cluster.licenses(), FRESH_MS, 6 * FRESH_MS);
    const enforced = async (): Promise<boolean> =>
      /associations|all/.test(await cluster.setting("AccountingStorageEnforce"));
    this.checksAccounts = new Cached(enforced, FRESH_MS, 6 * FRESH_MS);
  }

  definitions(names: readonly string[] = this.broker.resources.offered()): ResourceDefinition[] {
    return names.flatMap((name) => this.broker.resources.byName.get(name)?.definition ?? []);
  }

  usesAccounts(): boolean {
    return (
      this.definitions().some(({ policy }) => policy.access.accounts.length > 0) ||
      this.broker.gate.rules.quotas.some(({ kind }) => kind === "account")
    );
  }

  /** Before it refuses, it asks Slurm again: the admin may just have added the licence. */
  async licensesToHold(resources: readonly string[], mode: Mode): Promise<Licenses> {
    const offered = await this.licenses.get();
    try {
      return licensesToHold(this.definitions(resources), mode, offered);
    } catch {
      return licensesToHold(this.definitions(resources), mode, await this.licenses.fresh());
    }
  }

  /** Running jobs that keep others from a resource, and have no lease on it. One that has just begun is left out. */
  async idleHolders(): Promise<string[]> {
    const names = this.broker.resources.offered();
    const jobs = await this.cluster.jobsWith(names.flatMap(licenseNames));
    const leases = this.broker.leases.ofJobs();
    return jobs.flatMap(({ id, arrayTask, uid, isAlive, startedAt, licenses }) => {
      const leased = leases.find(({ job }) => job.id === id)?.resources ?? [];
      const idle = names.filter((name) => !leased.includes(name) && allOf(name, licenses).size > 0);
      if (!isAlive || idle.length === 0 || Date.now() - startedAt < STARTING_MS) return [];
      const holder = `job ${arrayTask ?? id} of uid ${uid} holds licences of ${idle.join(", ")} and no lease`;
      return `${holder}: it took them with -L, was revoked, or is an salloc that has run nothing. scancel frees them.`;
    });
  }

  /** The lanes that jobs with no lease yet have asked for, by resource. */
  async backlog(): Promise<Map<string, number>> {
    const names = this.broker.resources.offered();
    const jobs = await this.cluster.jobsWith(names.flatMap(licenseNames));
    const leased = new Set(this.broker.leases.ofJobs().map(({ job }) => job.id));
    const unleased = jobs.filter(({ id, state, isAlive }) => !leased.has(id) && (isAlive || state === "PENDING"));
    const lanesOf = (name: string): number =>
      unleased.reduce((sum, { licenses }) => sum + (licenses.get(name) ?? +licenses.has(onDemandLicense(name))), 0);
    return new Map(names.map((name) => [name, lanesOf(name)]));
  }
}
