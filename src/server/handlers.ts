import type { Broker, Resource } from "../broker/broker.js";
import type { Caller } from "../broker/ledger.js";
import { packageVersion } from "../host/package.js";
import type { Replies, ResourceInfo } from "../protocol/replies.js";
import { type Arguments, malformed, type Operation } from "../protocol/requests.js";
import { PROTOCOL_VERSION } from "../protocol/wire.js";
import { isoTime, leaseInfo, resourceInfo, taskInfo, taskLog } from "./views.js";

/** One request, beyond its arguments. */
export interface Call {
  readonly caller: Caller;
  readonly body: Buffer | undefined;
  /** Sends these bytes with the reply, in a frame of their own. */
  attach(body: Buffer): void;
  /** Until the reply, tells the client whenever `describe` has something new to say. */
  narrate(describe: () => string | null): void;
}

export type Handlers = {
  readonly [Op in Operation]: (args: Arguments<Op>, call: Call) => Replies[Op] | Promise<Replies[Op]>;
};

/** Every operation can be repeated safely, which is how clients carry on after a lost connection. */
export function createHandlers(broker: Broker, embedded: boolean): Handlers {
  const { leases, locks, tasks } = broker;
  const version = packageVersion();
  const resource = (name: string): Resource => broker.resources.get(name) as Resource;
  const describe = (name: string): ResourceInfo => resourceInfo(resource(name), broker.snapshot());

  return {
    hello: () => ({ version, protocol: PROTOCOL_VERSION, pid: process.pid, embedded }),
    goodbye: (_, { caller }) => {
      broker.dropHolder(caller.holder, "released");
      return {};
    },

    "resource.list": ({ lease }, { caller }) => leases.usable(caller, lease).map(describe),
    "resource.find": (selector, { caller }) => describe(leases.choose(caller, selector)),
    "resource.target": async (selector, { caller }) => {
      const name = leases.choose(caller, selector);
      return { resource: describe(name), ...(await resource(name).backend.target()) };
    },

    "lease.acquire": async (args, { caller, narrate }) => {
      const lease = leases.request(caller, args.lease, { ...args, timeoutMs: args.timeout_ms });
      if (args.progress) narrate(() => broker.progress("lease", lease.id));
      return leaseInfo(await leases.granted(lease));
    },
    "lease.status": ({ lease }, { caller }) => leaseInfo(leases.find(caller, lease)),
    "lease.watch": async ({ lease }, { caller }) => leaseInfo(await leases.ended(leases.find(caller, lease))),
    "lease.release": ({ lease }, { caller }) => {
      leases.release(caller, lease);
      return {};
    },

    "lock.acquire": async (args, { caller, narrate }) => {
      const lock = locks.request(caller, { ...args, id: args.lock, timeoutMs: args.timeout_ms });
      if (args.progress) narrate(() => broker.progress("lock", lock.id));
      const { resources, deadline } = await locks.granted(lock);
      return { resources, expires_at: isoTime(deadline) };
    },
    "lock.release": ({ lease, lock }, { caller }) => {
      locks.release(caller, lease, lock);
      return {};
    },

    "task.submit": async (args, { caller, body }) => {
      if (!body?.length) throw malformed("task.submit needs the payload in a second frame");
      return taskInfo(await tasks.submit(caller, { ...args, id: args.task, payload: body }));
    },
    "task.status": async ({ task }, { caller }) => ({
      ...taskInfo(await tasks.find(caller, task)),
      progress: broker.progress("task", task),
    }),
    "task.wait": async (args, { caller, narrate, attach }) => {
      const found = await tasks.find(caller, args.task);
      if (args.progress) narrate(() => broker.progress("task", found.id));
      const task = await tasks.finished(found);
      if (args.result && task.state === "completed") attach(await tasks.result(task));
      return taskInfo(task);
    },
    "task.result": async (args, { caller, attach }) => {
      const task = await tasks.find(caller, args.task);
      attach(await tasks.result(task));
      return taskInfo(task);
    },
    "task.logs": async (args, { caller }) => {
      const task = await tasks.find(caller, args.task);
      return { text: taskLog(task, await broker.backendLog(task)) };
    },
    "task.cancel": async ({ task }, { caller }) => taskInfo(await tasks.cancel(caller, task)),
    "task.list": ({ limit, before }, { caller }) => tasks.list(caller, limit, before ?? null).map(taskInfo),
  };
}
