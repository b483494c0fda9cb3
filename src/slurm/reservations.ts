import { causeOf } from "../core/errors.js";
import { allOf, covers, type Licenses } from "./licenses.js";
import type { SlurmSite } from "./site.js";

const PREFIX = "qrmi_";
/** How often Slurm's own list is read, and a refused change tried again, while nothing happens here. */
const REVIEW_MS = 60_000;

/** Reserves all licences of a resource that is drained or unavailable, so that its jobs stay pending and hold no CPU. */
export class Reservations {
  /** Why Slurm has not made or deleted one, by resource. */
  readonly refusals = new Map<string, string>();
  #reserved = new Set<string>();
  #reviewed = { wish: "", at: Number.NEGATIVE_INFINITY };
  #latest: Promise<unknown> = Promise.resolve();

  constructor(private readonly site: SlurmSite) {}

  has(resource: string): boolean {
    return this.#reserved.has(resource);
  }

  /** Makes Slurm's reservations match the resources' state. `now` has Slurm asked even if nothing seems to differ. */
  sync(now = false): Promise<void> {
    const synced = this.#latest.then(() => this.#sync(now));
    this.#latest = synced.catch(() => {});
    return synced;
  }

  async #sync(now: boolean): Promise<void> {
    const { broker, cluster } = this.site;
    const { byName } = broker.resources;
    const isAway = (name: string): boolean => broker.drains.has(name) || !!byName.get(name)?.backend.describe().trouble;
    const names = [...byName.keys()];
    const away = names.filter(isAway);
    const wish = JSON.stringify([names, away]);
    if (now || wish !== this.#reviewed.wish || performance.now() - this.#reviewed.at > REVIEW_MS) {
      const [existing, offered] = await Promise.all([cluster.reservations(), this.site.licenses.fresh()]);
      const reserved = new Set<string>();
      // Only our own resources' are touched, as another service may share the cluster.
      for (const name of new Set([...names, ...this.#reserved])) {
        const wanted = away.includes(name) ? allOf(name, offered) : new Map();
        if (await this.#change(name, existing.get(PREFIX + name), wanted)) reserved.add(name);
      }
      this.#reserved = reserved;
      this.#reviewed = { wish, at: performance.now() };
    }
    for (const drain of [...broker.drains.values()]) {
      if (drain.isReserved !== this.has(drain.id)) broker.drain({ ...drain, isReserved: this.has(drain.id) });
    }
  }

  /** Resolves with whether the reservation now exists. */
  async #change(resource: string, found: Licenses | undefined, wanted: Licenses): Promise<boolean> {
    const { cluster, log } = this.site;
    const name = PREFIX + resource;
    let exists = found !== undefined;
    try {
      if (found && (wanted.size === 0 || !covers(found, wanted))) {
        await cluster.unreserve(name);
        exists = false;
        log.info({ resource }, `deleted the reservation ${name}`);
      }
      if (!exists && wanted.size > 0) {
        await cluster.reserve(name, wanted);
        exists = true;
        log.info({ resource }, `made the reservation ${name}`);
      }
      this.refusals.delete(resource);
    } catch (error) {
      const effect = exists
        ? `stay pending until the reservation ${name} is deleted`
        : "start, and wait for it on their CPUs";
      // Slurm's words for a missing right are "Invalid user id".
      const isDenied = /Invalid user id|permission denied/i.test(causeOf(error));
      const cause = isDenied
        ? "only Slurm's operators may change reservations, and the service's user is none."
        : causeOf(error);
      const refusal = `jobs for ${resource} ${effect}, since ${cause}`;
      if (this.refusals.get(resource) !== refusal) log.warn({ resource }, refusal);
      this.refusals.set(resource, refusal);
    }
    return exists;
  }
}
