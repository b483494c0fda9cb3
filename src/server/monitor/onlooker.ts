import { packageVersion } from "../../host/package.js";
import type { Counters } from "./counters.js";
import type { Reading } from "./gauges.js";
import { Checkup, type Health } from "./health.js";
import { Lookout } from "./lookout.js";
import { Meter } from "./meter.js";
import { type ResourceStatus, resourceStatus, STATUS_VERSION, type Status } from "./status.js";
import type { Span, Step, Timeline } from "./timeline.js";
import type { Watched } from "./watched.js";

export interface OnlookerOptions {
  readonly stateFolder: string;
  readonly showsNames: boolean;
}

/** Follows a running service, and tells how it stands from what is in memory. */
export class Onlooker {
  readonly checkup: Checkup;
  readonly lookout: Lookout;
  readonly #meter: Meter;
  readonly #version = packageVersion();
  readonly #startedAt = new Date().toISOString();
  /** Clients that have said goodbye, until the service forgets them. */
  #departed = new Set<string>();

  constructor(
    private readonly watched: Watched,
    private readonly counters: Counters,
    private readonly timeline: Timeline,
    private readonly options: OnlookerOptions,
  ) {
    const { broker, slurm, requests } = watched;
    this.checkup = new Checkup(watched, options.stateFolder);
    this.lookout = new Lookout(broker.resources, slurm && (() => slurm.site.backlog()));
    this.#meter = new Meter(broker, {
      ended: (task) => counters.ended(task),
      spent: (stretch) => {
        counters.spent(stretch);
        timeline.add(stretch, Date.now());
      },
    });
    requests.onAnswer = (peer, operation, failure) => {
      counters.answered(operation, failure);
      if (operation === "goodbye") this.#departed.add(peer);
      else this.#departed.delete(peer);
    };
  }

  status(health: Health, span: Span): Status {
    this.#meter.catchUp();
    const now = Date.now();
    const resources = this.#resources(now).map((each) => {
      return { ...each, timeline: this.timeline.view(each.name, each.lanes.total, span, now) };
    });
    const about = { version: this.#version, time: new Date(now).toISOString(), started_at: this.#startedAt };
    return { format_version: STATUS_VERSION, ...about, health, resources };
  }

  /** It also brings the counters up to date. */
  reading(health: Health): Reading {
    const { identities, requests, store, cluster, reloader } = this.watched;
    this.#meter.catchUp();
    const resources = this.#resources(Date.now());
    for (const { name, type } of resources) this.counters.introduce(name, type);
    return {
      version: this.#version,
      health,
      resources,
      clients: [...identities.peers()].filter((peer) => !this.#departed.has(peer)).length,
      openRequests: requests.open,
      storedBytes: store.holdings.all().reduce((sum, { bytes }) => sum + bytes, 0),
      disk: this.checkup.disk,
      slurmAnsweredAt: cluster?.answeredAt,
      reloads: reloader.outcomes,
    };
  }

  /** Lets go of what is no longer needed, and gives the timeline up to now. */
  tidy(): Step[] {
    this.#departed = new Set([...this.watched.identities.peers()].filter((peer) => this.#departed.has(peer)));
    this.#meter.catchUp();
    return this.timeline.prune(Date.now());
  }

  #resources(now: number): ResourceStatus[] {
    const { standing, resources } = this.watched.broker;
    const view = { standing, lookout: this.lookout, showsNames: this.options.showsNames, now };
    return [...resources.byName.values()].map((resource) => resourceStatus(resource, view));
  }
}
