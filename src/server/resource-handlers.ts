import type { Preparer } from "../backends/simulator/preparer.js";
import type { Broker } from "../broker/broker.js";
import { requireModest } from "../broker/payload-limits.js";
import type { Resource } from "../broker/resources.js";
import { describeDrain } from "../core/drain.js";
import { requireProgram } from "../core/program.js";
import { type DeviceStatus, ONLINE, type Target } from "../core/resource.js";
import type { Environment } from "../host/settings.js";
import type { ResourceInfo } from "../protocol/replies.js";
import { malformed } from "../protocol/requests.js";
import type { HandlersOf } from "./call.js";
import { type OwnResources, requireOwn } from "./own-resources.js";
import { resourceInfo } from "./views.js";

/** What can be asked about a resource with no lease. */
export function resourceHandlers(
  broker: Broker,
  preparer: Preparer,
  own: OwnResources | undefined,
): HandlersOf<"resource." | "provider." | "payload."> {
  const { leases, resources } = broker;
  const resource = (name: string): Resource => resources.byName.get(name) as Resource;
  const describe = (name: string): ResourceInfo => resourceInfo(resource(name), broker.standing);
  const targetOf = ({ backend }: Resource, variables: Environment = {}, calibration?: string): Promise<Target> =>
    resources.using(backend, () => backend.target(backend.admit?.(variables).login ?? {}, calibration));
  const statusOf = (chosen: Resource, variables: Environment = {}): Promise<DeviceStatus> =>
    resources.using(chosen.backend, async () => {
      const { backend } = chosen;
      if (backend.status) return backend.status(backend.admit?.(variables).login ?? {});
      await backend.refresh?.();
      const { trouble } = backend.describe();
      const { lanes, running_tasks, queued_tasks } = resourceInfo(chosen, broker.standing);
      const capacity = { available_slots: Math.max(lanes - running_tasks, 0), max_slots: lanes };
      const condition = trouble === null ? {} : ({ status: "offline", status_reason: trouble } as const);
      return { ...ONLINE, ...condition, capacity, pending_job_count: queued_tasks };
    });

  return {
    "resource.list": async (args, { caller }) => {
      if (args.refresh) await broker.resources.refresh(leases.usable(caller, args.lease));
      return leases.usable(caller, args.lease).map(describe);
    },
    "resource.find": (selector, { caller }) => describe(leases.choose(caller, selector)),
    // The door has defined it, so that the requests behind this one find it.
    "resource.define": ({ name }) => describe(name),
    "resource.status": async (selector, { caller }) => {
      const name = leases.choose(caller, selector);
      const status = await statusOf(resource(name), selector.variables);
      // A drain leaves a lease that has been granted alone.
      const drain = selector.lease || status.status !== "online" ? undefined : broker.drains.get(name);
      return drain ? { ...status, status: "paused", status_reason: `${describeDrain(drain)}.` } : status;
    },
    "resource.target": async (selector, { caller }) => {
      const chosen = resource(leases.choose(caller, selector));
      const target = await targetOf(chosen, selector.variables, selector.calibration ?? undefined);
      return { resource: resourceInfo(chosen, broker.standing), ...target };
    },
    "provider.list": ({ filters, ...wish }) => requireOwn(own).offers(wish, filters ?? ""),
    "payload.prepare": async ({ program, action, seed = 0, ...args }, { caller, body, attach, narrate, untilGone }) => {
      if (!body?.length) throw malformed("payload.prepare needs the payload in a second frame");
      const { limits } = broker.gate.rules;
      await requireModest(caller.owner, body, program, limits);
      const name = leases.choose(caller, args);
      const { programs, needsTranspiling, qpyVersion: qpy_version } = resource(name).backend.describe();
      requireProgram(resource(name).definition, programs, program);
      let progress = `fetching the target of ${name}`;
      if (args.progress) narrate(() => progress);
      const gone = untilGone();
      const device = needsTranspiling ? await targetOf(resource(name), args.variables) : null;
      const what = { program, action, seed, name, qpy_version, device };
      const asker = { owner: caller.owner, most: limits.max_preparations };
      const { payload, notices } = await preparer.prepare(asker, what, body, gone, (text) => (progress = text));
      if (payload.length > 0) attach(payload);
      return { notices };
    },
  };
}
