import { Bucket } from "../core/bucket.js";
import { atLimit, DEFAULT_LIMITS, type Limits, overLimit } from "../core/limits.js";
import type { Operation } from "../protocol/requests.js";
import { Allowance } from "./allowance.js";
import type { Listener } from "./listener.js";
import { Outbox } from "./outbox.js";
import { Seats } from "./seats.js";

/** Of one user's refusals, each log takes a burst of so many, and then one in ten seconds. */
const LOGGED = { burst: 200, perSecond: 0.1 };

/** To fail one of these could lose a task that has been paid for. */
const OF_A_TASK: readonly Operation[] = ["task.submit", "task.confirm", "task.wait", "task.result"];

/** Keeps a flood out of a log. */
export class Damper {
  readonly #bucket = new Bucket();
  #omitted = 0;

  /** Undefined if this line is to be left out. Otherwise the fields by which it tells of those that were. */
  pass(now = performance.now()): { omitted?: number } | undefined {
    if (this.#bucket.take(1, now, LOGGED.perSecond, LOGGED.burst) > 0) {
      this.#omitted += 1;
      return undefined;
    }
    const omitted = this.#omitted;
    this.#omitted = 0;
    return omitted > 0 ? { omitted } : {};
  }
}

/** All that the service counts against one user's limits, but for what the broker holds. */
export class Tab {
  readonly allowance: Allowance;
  readonly outbox: Outbox;
  readonly seats: Seats;
  readonly audit = new Damper();
  readonly log = new Damper();

  constructor(
    listener: Listener,
    private readonly limits: () => Limits,
  ) {
    this.allowance = new Allowance(limits);
    this.outbox = new Outbox(listener, limits);
    this.seats = new Seats(
      () => limits().max_connections,
      (peer) => listener.send(peer, { event: "probe" }),
    );
  }

  async requireSeat(peer: string, op: Operation): Promise<void> {
    if (await this.seats.take(peer)) return;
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
    const { max_requests_per_second } = DEFAULT_LIMITS;
    this.#byUid.set(undefined, new Tab(listener, () => ({ ...limits(), max_requests_per_second })));
  }

  /** The connections that have not proved their user share one. */
  of(uid: number | undefined): Tab {
    const tab = this.#byUid.get(uid) ?? new Tab(this.listener, this.limits);
    this.#byUid.set(uid, tab);
    return tab;
  }
}
