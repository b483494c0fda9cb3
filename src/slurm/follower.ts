import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Broker } from "../broker/broker.js";
import { causeOf } from "../core/errors.js";
import type { Keys } from "../store/keys.js";
import type { Cluster } from "./cluster.js";
import { JobLeases } from "./job-leases.js";
import { describeMismatch } from "./licenses.js";
import { Reservations } from "./reservations.js";
import { SlurmSite } from "./site.js";

/** A choice goes ahead without Slurm's pending jobs if squeue takes longer. */
const BACKLOG_MS = 3000;

/** Keeps the service and Slurm in step where no hook runs: after a lost node, a restart or an outage. */
export class Follower {
  readonly site: SlurmSite;
  readonly jobs: JobLeases;
  readonly reservations: Reservations;
  #logged: readonly string[] = [];

  constructor(cluster: Cluster, broker: Broker, keys: Keys, log: Logger) {
    this.site = new SlurmSite(cluster, broker, log);
    this.jobs = new JobLeases(this.site, keys);
    this.reservations = new Reservations(this.site);
    broker.chooser.backlog = () =>
      Promise.race([this.site.backlog().catch(() => new Map()), sleep(BACKLOG_MS, new Map(), { ref: false })]);
  }

  /** Resolves once `stop` is aborted. */
  async follow(intervalMs: number, stop: AbortSignal): Promise<void> {
    const { broker, log } = this.site;
    while (!stop.aborted) {
      // Not waited for: one slow vendor must not delay the release of another's lanes.
      for (const { backend } of broker.resources.byName.values()) void backend.refresh?.();
      const outcomes = await Promise.allSettled([this.jobs.reconcile(), this.reservations.sync()]);
      const faults = outcomes.flatMap((each) => (each.status === "rejected" ? [causeOf(each.reason)] : []));
      const news = [...new Set([...faults, ...(await this.#mismatches())])];
      if (!stop.aborted) for (const text of news) if (!this.#logged.includes(text)) log.warn(text);
      this.#logged = news;
      await sleep(intervalMs, undefined, { signal: stop }).catch(() => {});
    }
  }

  /** What the admin should mend, as Slurm is now. */
  async warnings(): Promise<string[]> {
    const { site, reservations } = this;
    const faults = await Promise.all([site.idleHolders(), reservations.sync(true), site.checksAccounts.fresh()]).then(
      async ([idle]) => [...(await this.#mismatches()), ...idle],
      (error: unknown) => [causeOf(error)],
    );
    return [...faults, ...reservations.refusals.values()];
  }

  async #mismatches(): Promise<string[]> {
    const { site } = this;
    try {
      const offered = await site.licenses.get();
      const found = site.definitions().flatMap((each) => describeMismatch(each, offered) ?? []);
      if (!site.usesAccounts() || (await site.checksAccounts.get())) return found;
      const effect = "allow_accounts admits nobody, and users can dodge an account's quota or spend another's";
      return [...found, `slurm.conf lacks AccountingStorageEnforce=associations, so ${effect}.`];
    } catch (error) {
      return [causeOf(error)];
    }
  }
}
