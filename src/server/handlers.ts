import type { Preparer } from "../backends/simulator/preparer.js";
import { requirePayloadSize, stated } from "../core/limits.js";
import type { Task } from "../core/task.js";
import { packageVersion } from "../host/package.js";
import type { KeptInfo, TaskInfo } from "../protocol/replies.js";
import { malformed } from "../protocol/requests.js";
import { PROTOCOL_VERSION } from "../protocol/wire.js";
import type { Keys } from "../store/keys.js";
import { type AdminParts, adminHandlers } from "./admin-handlers.js";
import type { Handlers } from "./call.js";
import { jobHandlers } from "./job-handlers.js";
import { keepingHandlers, keptInfo, removalLine } from "./keeping-handlers.js";
import type { OwnResources } from "./own-resources.js";
import { resourceHandlers } from "./resource-handlers.js";
import { isoTime, leaseInfo, taskInfo, taskLog } from "./views.js";

export interface Parts extends AdminParts {
  readonly preparer: Preparer;
  readonly keys: Keys;
  readonly own: OwnResources | undefined;
  readonly embedded: boolean;
  readonly mungeSocket: string | null;
}

/** Every operation can be repeated safely, which is how clients carry on after a lost connection. */
export function createHandlers(parts: Parts): Handlers {
  const { broker, preparer, keys, embedded, mungeSocket } = parts;
  const { leases, locks, tasks } = broker;
  const version = packageVersion();
  const withKept = (task: Task): TaskInfo & KeptInfo => ({ ...taskInfo(task), ...keptInfo(tasks.keeping.of(task)) });

  return {
    hello: () => ({
      version,
      protocol: PROTOCOL_VERSION,
      pid: process.pid,
      embedded,
      munge_socket: mungeSocket,
      slurm: parts.slurm !== undefined,
      limits: stated(broker.gate.rules.limits),
    }),
    authenticate: (_, { caller: { user } }) => ({ user: user.name, uid: user.uid }),
    goodbye: (_, { caller }) => {
      broker.dropHolders([caller.holder], "released");
      return {};
    },

    "lease.acquire": async (args, { caller, narrate }) => {
      const { scheduler, id, account } = args.outside_job ?? {};
      const outside = { outsideJob: id && `${scheduler}:${id}`, outsideAccount: account && `${scheduler}:${account}` };
      const lease = leases.request(caller, args.lease, { ...args, ...outside, timeoutMs: args.timeout_ms });
      if (args.progress) narrate(() => broker.progress("lease", lease.id));
      return leaseInfo(await leases.granted(lease));
    },
    "lease.join": (args, { caller }) => {
      const { lease, ...part } = leases.join(caller, args.lease, args);
      return { ...leaseInfo(lease), ...part };
    },
    "lease.status": ({ lease }, { caller }) => leaseInfo(leases.find(caller, lease)),
    "lease.watch": async ({ lease }, { caller }) => leaseInfo(await leases.ended(leases.find(caller, lease))),
    "lease.release": ({ lease, finish }, { caller }) => {
      leases.release(caller, lease, { finish });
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
      // Before it is hashed. A repeated submit is answered whatever the limits have become.
      if (args.key === undefined && !tasks.has(args.task)) requirePayloadSize(body.length, broker.gate.rules.limits);
      const wishes = { tags: args.tags, logLevel: args.log_level, maxSeconds: args.max_seconds, session: args.session };
      return taskInfo(await tasks.submit(caller, { ...args, id: args.task, payload: body, wishes }));
    },
    "task.share": (args, { caller }) => {
      const task = broker.share(keys, caller, args);
      return { task, exists: tasks.has(task) };
    },
    "task.status": async ({ task }, { caller }) => ({
      ...withKept(await tasks.find(caller, task)),
      progress: broker.progress("task", task),
    }),
    "task.confirm": async ({ task }, { caller }) => taskInfo(await broker.confirm(await tasks.find(caller, task))),
    "task.payload": async (args, { caller, attachStored }) => {
      const task = await tasks.find(caller, args.task);
      await attachStored(() => tasks.payload(task));
      return taskInfo(task);
    },
    "task.wait": async (args, { caller, narrate, attachStored, inParts }) => {
      const found = await tasks.find(caller, args.task);
      if (args.progress) narrate(() => broker.progress("task", found.id));
      const task = await tasks.finished(found, args.result && args.parts ? inParts() : undefined);
      if (args.result && task.state === "completed") await attachStored(() => tasks.result(task));
      return taskInfo(task);
    },
    "task.result": async (args, { caller, attachStored }) => {
      const task = await tasks.find(caller, args.task);
      await attachStored(() => tasks.result(task));
      return taskInfo(task);
    },
    "task.logs": async (args, { caller }) => {
      const task = await tasks.find(caller, args.task);
      return { text: taskLog(task, await broker.logs(task)) + removalLine(tasks.keeping.of(task)) };
    },
    "task.cancel": async ({ task }, { caller }) => taskInfo(await tasks.cancel(caller, task)),
    "task.list": ({ limit, before, ...filter }, { caller }) =>
      tasks.list(caller, limit, before ?? null, filter).map(withKept),

    ...resourceHandlers(broker, preparer, parts.own),
    ...jobHandlers(parts.slurm, mungeSocket),
    ...adminHandlers(parts),
    ...keepingHandlers(broker, parts.store),
  };
}
