import type { Broker } from "../broker/broker.js";
import { causeOf, QrmiError } from "../core/errors.js";
import { isOfJob, isWithinJob, type Lease, MODES } from "../core/lease.js";
import { suggest } from "../core/wording.js";
import type { Replies } from "../protocol/replies.js";
import type { Follower } from "../slurm/follower.js";
import type { AuditLog } from "../store/audit.js";
import type { Store } from "../store/store.js";
import type { HandlersOf } from "./call.js";
import type { Reloader } from "./reload.js";
import { leaseDetails, resourceInfo } from "./views.js";

export interface AdminParts {
  readonly broker: Broker;
  readonly store: Store;
  readonly reloader: Reloader;
  readonly audit: AuditLog | undefined;
  readonly slurm: Follower | undefined;
}

/** Only an admin's request gets this far. */
export function adminHandlers({
  broker,
  store,
  reloader,
  audit,
  slurm,
}: AdminParts): Omit<HandlersOf<"admin.">, "admin.storage"> {
  const { byName } = broker.resources;
  const known = (name: string): string => {
    if (byName.has(name)) return name;
    throw new QrmiError("unknown_resource", `unknown QPU "${name}".${suggest(name, [...byName.keys()])}`);
  };
  const tellSlurm = async (name: string): Promise<Replies["admin.drain"]> => {
    const failure = await slurm?.reservations.sync(true).catch(causeOf);
    const warning = failure ?? slurm?.reservations.refusals.get(name);
    return {
      leases: MODES.reduce((count, mode) => count + broker.standing.granted(name, mode).length, 0),
      reserved: slurm?.reservations.has(name) ?? false,
      warnings: warning ? [warning] : [],
    };
  };

  return {
    "admin.reload": () => reloader.reload(),

    "admin.status": async () => {
      await broker.resources.refresh([...byName.keys()]);
      const warnings = (await slurm?.warnings()) ?? [];
      const resources = [...byName].map(([name, resource]) => ({
        ...resourceInfo(resource, broker.standing),
        reserved: slurm?.reservations.has(name) ?? false,
      }));
      const leases = broker.snapshot().leases.map((lease) => leaseDetails(lease, broker.standing));
      return { slurm: slurm !== undefined, resources, leases, warnings };
    },

    "admin.drain": ({ resource, reason = "" }, { caller }) => {
      const { since = Date.now(), isReserved = false } = broker.drains.get(known(resource)) ?? {};
      broker.drain({ id: resource, reason, admin: caller.user.name, since, isReserved });
      return tellSlurm(resource);
    },

    "admin.resume": ({ resource }) => {
      broker.resume(known(resource));
      return tellSlurm(resource);
    },

    "admin.revoke": ({ lease_id, job, user, resource }) => {
      if (!lease_id && !job && !user && !resource) {
        throw new QrmiError("invalid_input", "say which leases to revoke: by id, job, user or QPU.");
      }
      if (resource) known(resource);
      const isOutlived = ({ id }: Lease): boolean =>
        broker.standing.tasksOf(id).some((task) => task.cancelReason === null);
      const matches = (lease: Lease): boolean =>
        (lease.endReason === null || isOutlived(lease)) &&
        (!lease_id || lease.id === lease_id) &&
        (!job || isOfJob(lease, job)) &&
        (!user || lease.userName === user || lease.owner === `uid:${user}`) &&
        (!resource || lease.resources.includes(resource));
      const found = broker.snapshot().leases.filter(matches);
      const revoked = found.map((lease) => leaseDetails(lease, broker.standing));
      broker.leases.end(found, "revoked");
      return { revoked };
    },

    "admin.usage": async ({ by, ...filter }) => {
      const [since, until] = [filter.since, filter.until].map((time) => (time == null ? null : Date.parse(time)));
      if (since != null && until != null && since >= until) {
        throw new QrmiError("invalid_input", "--since must be before --until.");
      }
      // One that has left the config is known by its tasks.
      const { resource } = filter;
      if (resource && !byName.has(resource) && !(await store.usage([], { resource }))[0]?.tasks) known(resource);
      const account = filter.account?.includes(":") ? { account: null, outsideAccount: filter.account } : {};
      return store.usage([...new Set(by)], { ...filter, ...account, since, until });
    },

    "admin.audit": async ({ limit, user, job, event }) =>
      (await audit?.read(
        limit,
        (each) =>
          (!user || each.user === user) &&
          (!job || isWithinJob(each.job ?? "", job)) &&
          (!event || each.event === event),
      )) ?? [],
  };
}
