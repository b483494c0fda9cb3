import { Cached } from "../../host/cached.js";
import { packageVersion } from "../../host/package.js";
import { Slicer } from "../../host/slices.js";
import type { Counters } from "./counters.js";
import type { Reading } from "./gauges.js";
import { Checkup, type Health } from "./health.js";
import { Lookout } from "./lookout.js";
import { Meter } from "./meter.js";
import { type ResourceStatus, resourceStatus, STATUS_VERSION, type Status } from "./status.js";
import type { Span, Step, Timeline } from "./timeline.js";
import type { Watched } from "./watched.js";

const CENSUS_MS = 5000;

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
  /** The number of clients. */
  readonly census = new Cached(() => this.#countClients(), CENSUS_MS, CENSUS_MS);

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
    requests.onAnswer = (operation, failure) => counters.answered(operation, failure);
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
  reading(health: Health, clients: number): Reading {
    const { requests, store, cluster, reloader } = this.watched;
    this.#meter.catchUp();
    const resources = this.#resources(Date.now());
    for (const { name, type } of resources) this.counters.introduce(name, type);
    return {
      version: this.#version,
      health,
      resources,
      clients,
      openRequests: requests.open,
      storedBytes: store.holdings.all().reduce((sum, { bytes }) => sum + bytes, 0),
      disk: this.checkup.disk,
      slurmAnsweredAt: cluster?.answeredAt,
      reloads: reloader.outcomes,
    };
  }

  /** The timeline up to now. */
  steps(): Step[] {
    this.#meter.catchUp();
    return this.timeline.prune(Date.now());
  }

  /** ZeroMQ tells that a peer has gone only by failing to send to it. */
  async #countClients(): Promise<number> {
    const { identities, listener } = this.watched;
    const slicer = new Slicer();
    let count = 0;
    for (const peer of [...identities.peers()]) {
      if (await listener.isConnected(peer)) count += 1;
      if (slicer.isDue) await slicer.pause();
    }
    return count;
  }

  #resources(now: number): ResourceStatus[] {
    const { standing, resources } = this.watched.broker;
    const view = { standing, lookout: this.lookout, showsNames: this.options.showsNames, now };
    return [...resources.byName.values()].map((resource) => resourceStatus(resource, view));
  }
}
