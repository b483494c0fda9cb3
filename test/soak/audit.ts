/** The checks of what became of every task, once all is quiet. */
import { isDeepStrictEqual } from "node:util";
import type { TaskInfo } from "../../src/protocol/replies.js";
import type { Vendor } from "./vendor.js";
import { countsIn } from "./work.js";
import type { World } from "./world.js";

/** The only reasons that the faults give a task not to complete. A full disk or a broken wire is none. */
const REASONS: Record<string, RegExp> = {
  task_cancelled: /its owner asked|its lease (was released|ended)|program that sent it has gone/,
  task_failed: /was told to fail this job|session ran out of time|cancelled job .* session has been closed/,
  worker_crashed: /killed by SIGKILL/,
  backend_unavailable: /is killed each time that it starts/,
  result_unreachable: /It is not known whether (IQM|Warden|Pasqal) got it/,
};

export async function auditTasks(world: World) {
  const { journal } = world;
  await using client = world.connect("audit");
  const all = await client.tasks();
  const byId = new Map(all.map((task) => [task.id, task]));
  for (const { id, state, error } of all) {
    // Warden gives its reason only in the log.
    const isExplained = state === "completed" ? error === null : REASONS[error?.code]?.test(await client.logs(id));
    journal.require(isExplained, `task ${id} is ${state}, for a reason that no fault gives: ${JSON.stringify(error)}`);
    journal.require(!journal.refused.has(id) || state !== "completed", `task ${id} was refused, and ran all the same`);
  }
  for (const [id, work] of journal.accepted) {
    const [task, seen] = [byId.get(id), journal.endings.get(id)];
    journal.require(task, `task ${id} was accepted, and is lost`);
    if (!task) continue;
    const changed = Object.keys(seen ?? {}).filter((field) => !isDeepStrictEqual(seen[field], task[field]));
    journal.require(changed.length === 0, `task ${id} ended in two ways, which differ in ${changed}`);
    if (task.state !== "completed") continue;
    world.requireCounts(`the stored task ${id}`, work, countsIn((await client.wait(id)).result, task.program));
  }
  const paid = all.filter(({ key, state, same_as }) => key !== null && state === "completed" && same_as === null);
  for (const [key, tasks] of groups(paid, ({ key }) => key))
    journal.require(tasks.length === 1, `the key "${key}" was paid for twice: ${tasks.map(({ id }) => id)}`);
  for (const vendor of world.vendors) {
    const own = all.filter(({ resource, same_as }) => resource === vendor.name && same_as === null);
    await auditVendor(world, vendor, own);
  }
  auditLocks(world);
  return all;
}

/** No two works have the same payload. Only a key sends one twice, in another task, after the first has failed. */
async function auditVendor({ journal }: World, { name, emulator, isIbm }: Vendor, tasks: TaskInfo[]) {
  const { jobs } = await emulator.state();
  const byVendorId = new Map(tasks.map((task) => [task.vendor_id, task]));
  const taskOf = (job) => byVendorId.get(String(job.batch_id ?? job.id));
  const ran = jobs.filter(({ executions }) => executions > 0);
  for (const copies of groups(ran, (job) => job.params_sha256).values()) {
    const runs = copies.reduce((sum, job) => sum + job.executions, 0);
    const isOnce = runs <= Math.max(copies.filter(taskOf).length, 1);
    journal.require(isOnce, `${name} ran one task twice, as ${copies.map(({ id }) => id)}`);
  }
  const answered = new Set(ran.map(taskOf));
  for (const task of tasks.filter(({ state }) => state === "completed"))
    journal.require(answered.has(task), `task ${task.id} has a result that ${name} did not make`);
  for (const job of jobs.filter(({ status }) => isIbm && status === "Completed")) {
    const task = taskOf(job);
    // One that ends just as it is being cancelled may be either.
    const isKept = task?.state === "completed" || task?.state === "cancelled";
    journal.require(isKept, `${name} completed job ${job.id}, and its result is lost: ${JSON.stringify(task?.error)}`);
  }
}

function auditLocks(world: World) {
  const started = world.query("SELECT id, lease, resource, dispatched_at AS at FROM tasks WHERE dispatched_at");
  const columns = 'id AS lease, resources, granted_at AS "from", ended_at AS "to"';
  const exclusive = world.query(`SELECT ${columns} FROM leases WHERE mode = 'exclusive' AND granted_at`);
  const stretches = [
    ...world.journal.locks,
    ...exclusive.map((each) => ({ ...each, resources: JSON.parse(each.resources) })),
  ];
  for (const { lease, resources, from, to } of stretches) {
    const intruder = started.find(
      (task) => task.at > from && task.at < to && task.lease !== lease && resources.includes(task.resource),
    );
    world.journal.require(!intruder, `task ${intruder?.id} started while the lease ${lease} had its QPU alone`);
  }
}

function groups<T>(items: readonly T[], keyOf: (item: T) => string) {
  const found = new Map<string, T[]>();
  for (const item of items) found.set(keyOf(item), [...(found.get(keyOf(item)) ?? []), item]);
  return found;
}
