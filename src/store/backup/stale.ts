/** What was under way when a backup was taken has gone on since, in ways that the backup cannot know. */

import type { Failure } from "../../core/errors.js";
import { identityOf } from "../../core/key.js";
import { isOwnName } from "../../core/own-name.js";
import { isFinal, type Task } from "../../core/task.js";
import type { Store } from "../store.js";

export interface Settled {
  /** Unfinished tasks that were failed, as they may have run. */
  readonly failed_tasks: number;
  /** Unfinished tasks whose vendor will be asked for their results. */
  readonly resumed_tasks: number;
  readonly ended_leases: number;
}

/** Ends every lease and lock, and leaves no task that a service would send to a resource. */
export function settleStale(store: Store, takenAt: number): Settled {
  const keyless = store.tenancies.where("has_login");
  const lacking = new Set(keyless.map(({ id }) => id));
  // A backup has no user's key, and so no settings of a resource that a program has defined.
  const canAsk = ({ tenancy, resource }: Task): boolean => !lacking.has(tenancy ?? "") && !isOwnName(resource);
  // A backend never sends a task that has a vendor's id.
  const canResume = (task: Task): boolean => task.vendorId !== null && canAsk(task);
  const [open, leases] = [store.openTasks(), store.liveLeases()];
  const unfinished = open.filter((task) => !isFinal(task));
  const resumed = unfinished.filter(canResume);
  const busy = new Set(resumed.map(({ lease }) => lease));
  const awaited = new Map(resumed.filter(({ key }) => key !== null).map((task) => [identityOf(task), task.id]));

  store.transaction(() => {
    for (const task of open) {
      const needsCleanUp = task.needsCleanUp && canAsk(task);
      if (isFinal(task)) store.tasks.put({ ...task, needsCleanUp });
      // If the vendor no longer has it, all the time since its start would be charged.
      else if (canResume(task)) store.tasks.put(task.usage ? task : { ...task, state: "queued", startedAt: null });
      else fail(store, { ...task, needsCleanUp }, takenAt, awaited.get(identityOf(task)));
    }
    for (const { id } of keyless) store.tenancies.remove(id);
    for (const lock of store.liveLocks()) {
      store.locks.put({ ...lock, state: "ended", endReason: "lease-ended", deadline: null });
    }
    for (const lease of leases) {
      const end = busy.has(lease.id)
        ? ({ state: "ending" } as const)
        : ({ state: "ended", endedAt: Date.now() } as const);
      store.leases.put({ ...lease, ...end, holder: "", deadline: null, endReason: lease.endReason ?? "restored" });
    }
  });
  return {
    failed_tasks: unfinished.length - resumed.length,
    resumed_tasks: resumed.length,
    ended_leases: leases.length,
  };
}

/** `twin` is the id of one whose result the vendor will be asked for. */
function fail(store: Store, task: Task, takenAt: number, twin: string | undefined): void {
  const finishedAt = Math.max(takenAt, task.startedAt ?? task.submittedAt);
  const failed = { ...task, state: "failed", finishedAt, error: whyFailed(task, takenAt, twin) } as const;
  store.tasks.put(failed);
  store.charges.add(failed);
  store.contents.detach(task.id, "payload");
}

function whyFailed({ resourceType, key, vendorId }: Task, takenAt: number, twin: string | undefined): Failure {
  const cause = `the service was restored from a backup of ${new Date(takenAt).toISOString()}, when this task had not ended.`;
  if (resourceType === "simulator") return { code: "task_failed", message: `${cause} Submit it again.` };
  const job = vendorId === null ? "" : ` Its job at the vendor is ${vendorId}.`;
  const again = twin
    ? `Task ${twin} has the same key, and had reached the vendor. For its result, submit it again with that key.`
    : `To pay for a new run, submit it ${key === null ? "as a new task" : "with another key"}.`;
  // With this code its key counts as paid for, and a clean-up leaves any result at the vendor.
  return {
    code: "result_unreachable",
    message: `${cause} It was not sent again, as it may have run since.${job} ${again}`,
  };
}
