import { Damper } from "../core/bucket.js";
import { atLimit, DEFAULT_LIMITS, type Limits, overLimit } from "../core/limits.js";
import type { Operation } from "../protocol/requests.js";
import { Allowance } from "./allowance.js";
import type { Listener } from "./listener.js";
import { Outbox } from "./outbox.js";
import { Seats } from "./seats.js";

/** The lines that a log takes of one user. */
const REFUSALS = { burst: 200, perSecond: 0.1 };
const VERDICTS = { burst: 100_000, perSecond: 10 };

/** To fail one of these could lose a task that has been paid for. */
const OF_A_TASK: readonly Operation[] = [
  "task.submit",
  "task.confirm",
  "task.status",
  "task.wait",
  "task.result",
  "lease.watch",
];

/** The plugin gives these a few seconds, and then fails the job. So they do not wait behind the user's programs. */
export const OF_A_JOB: readonly Operation[] = ["job.acquire", "job.check"];

function atUsualRate(limits: () => Limits): () => Limits {
  return () => ({ ...limits(), max_requests_per_second: DEFAULT_LIMITS.max_requests_per_second });
}

/** All that the service counts against one user's limits, but for what the broker holds. */
export class Tab {
  readonly allowance: Allowance;
  readonly #ofJobs: Allowance;
  readonly outbox: Outbox;
  readonly seats: Seats;
  readonly refusals = new Damper(REFUSALS);
  readonly verdicts = new Damper(VERDICTS);
  readonly faults = new Damper(REFUSALS);

  constructor(
    listener: Listener,
    private readonly limits: () => Limits,
  ) {
    this.allowance = new Allowance(limits);
    this.#ofJobs = new Allowance(atUsualRate(limits));
    this.outbox = new Outbox(listener, limits);
    this.seats = new Seats(
      () => limits().max_connections,
      (peer) => listener.isConnected(peer),
    );
  }

  allowanceFor(op: Operation): Allowance {
    return OF_A_JOB.includes(op) ? this.#ofJobs : this.allowance;
  }

  /** A holder that comes back is always served. Otherwise a QPU could be granted to a program that cannot use it. */
  async requireSeat(peer: string, op: Operation, isHolder: boolean): Promise<void> {
    if ((await this.seats.take(peer)) || isHolder) return;
    const [most, finding] = [this.limits().max_connections, "you have too many connections to the service"];
    if (OF_A_TASK.includes(op)) throw atLimit("max_connections", most, finding);
    throw overLimit("max_connections", most, finding, "End some of your programs");
  }
}

export class Tabs {
  readonly #byUid = new Map<number | undefined, Tab>();

  constructor(
    private readonly listener: Listener,
    private readonly limits: () => Limits,
  ) {
    // Every user's TCP connections begin as strangers', so a low rate must not hold for those.
    this.#byUid.set(undefined, new Tab(listener, atUsualRate(limits)));
  }

  /** The connections that have not proved their user share one. */
  of(uid: number | undefined): Tab {
    const tab = this.#byUid.get(uid) ?? new Tab(this.listener, this.limits);
    this.#byUid.set(uid, tab);
    return tab;
  }
}
