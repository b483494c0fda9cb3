import { QrmiError } from "../core/errors.js";
import { LEASE_ENDS, type Lease, type Mode, wouldDeadlock } from "../core/lease.js";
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
  return sha256(token).slice(0, 24);
}

/** What callers can ask about leases. The client chooses the token, so asking twice makes one lease. */
export class Leases {
  readonly #ledger: Ledger;

  constructor(private readonly scheduler: Scheduler) {
    this.#ledger = scheduler.ledger;
  }

  /** Joins the queue. `granted` gives the answer. */
  request(caller: Caller, token: string, request: LeaseRequest): Lease {
    const id = leaseId(token);
    if (!this.#ledger.lease(id)) {
      const lease = this.draft(caller, id, request);
      this.#ledger.commit(() => this.#ledger.putLease(lease));
    }
    return this.find(caller, token);
  }

  /** A new, checked record that is not yet in the ledger. */
  draft(caller: Caller, id: string, request: LeaseRequest): Lease {
    const now = Date.now();
    const held = (request.holding ?? []).map(leaseId);
    const names = request.resources ?? [undefined];
    const lease: Lease = {
      id,
      ...caller,
      label: request.label || "another program",
      mode: request.mode,
      resources: [...new Set(names.map((resource) => this.choose(caller, { resource })))],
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
    const leaving = lease.resources.find((name) => this.#ledger.resources.byName.get(name)?.isLeaving);
    if (leaving) {
      throw new QrmiError("unknown_resource", `${leaving} has been taken out of the config, and takes no new leases.`);
    }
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

  async granted({ id }: Lease): Promise<Lease> {
    const lease = await this.#ledger.until(id, this.#ledger.lease, ({ state }) => state !== "waiting");
    if (lease.endReason !== "timeout") return requireHeld(lease);
    throw new QrmiError("timeout", `${lease.resources.join(", ")} did not become free in time.`);
  }

  ended({ id }: Lease): Promise<Lease> {
    return this.#ledger.until(id, this.#ledger.lease, ({ endReason }) => endReason !== null);
  }

  /** Also withdraws a request. Releasing what is not held does nothing, so clean-up code can always call it. */
  release(caller: Caller, token: string): void {
    const lease = this.#ledger.leases.get(leaseId(token));
    if (lease?.owner === caller.owner) this.#ledger.commit(() => this.scheduler.endLease(lease, "released"));
  }

  find(caller: Caller, token: string): Lease {
    const lease = this.#ledger.lease(leaseId(token));
    if (lease?.owner === caller.owner) return lease;
    throw new QrmiError(
      "invalid_lease",
      "this service has no lease of yours with that token. If QRMI_LEASE is left over from an earlier job, unset it.",
    );
  }

  held(caller: Caller, token: string): Lease {
    return requireHeld(this.find(caller, token));
  }

  /** The resources that a caller can use: those of its lease in the order asked, or else all. */
  usable(caller: Caller, token: string | null | undefined): readonly string[] {
    return token ? this.held(caller, token).resources : this.#ledger.resources.offered();
  }

  choose(caller: Caller, { resource, index, lease }: Selector): string {
    const names = this.usable(caller, lease);
    const scope = lease ? "your lease" : "the service";
    if (resource != null) {
      const exists = this.#ledger.resources.byName.has(resource);
      if (names.includes(resource) || (exists && !lease)) return resource;
      if (!exists) {
        throw new QrmiError("unknown_resource", `unknown QPU "${resource}".${suggest(resource, names)}`);
      }
      throw new QrmiError(
        "invalid_lease",
        `your lease covers ${names.join(", ")} but not ${resource}. Ask for all the QPUs that you need together.`,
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
}

function requireHeld(lease: Lease): Lease {
  if (lease.state === "held") return lease;
  const subject = `the lease on ${lease.resources.join(", ")}`;
  if (lease.endReason === null) throw new QrmiError("invalid_lease", `${subject} has not been granted yet.`);
  throw new QrmiError("lease_ended", `${subject} ${LEASE_ENDS[lease.endReason]}.`);
}
