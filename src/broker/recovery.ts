import type { Logger } from "pino";
import { isFinal } from "../core/task.js";
import type { Runner } from "./runner.js";
import type { Scheduler } from "./scheduler.js";

/** Takes up what the store holds from an earlier process, whose config may have been another. */
export function recover(scheduler: Scheduler, runner: Runner, log: Logger): void {
  const { ledger, gate } = scheduler;
  const { resources } = ledger;
  const open = ledger.store.openTasks();
  ledger.commit(() => {
    for (const task of ledger.tasks.values()) {
      if (!resources.backendOf(task)) {
        const left = task.vendorId ? ` Its job ${task.vendorId} is left at the vendor.` : "";
        const message = `${task.resource} (${task.resourceType}) was taken out of the service's configuration.${left}`;
        const error = { code: "unknown_resource", message } as const;
        scheduler.finishTask({ ...task, state: "failed", error, needsCleanUp: false });
      } else if (task.dispatchedAt !== null) {
        ledger.putTask({ ...task, interruptions: task.interruptions + 1 });
      }
    }
    for (const lease of ledger.leases.values()) {
      if (!lease.resources.every((name) => resources.byName.has(name))) {
        scheduler.endLease(lease, "resource-removed");
      } else if (lease.job && !gate.followsSlurm) {
        // Nothing would ever tell of the job's end.
        scheduler.endLease(lease, "revoked");
      }
    }
  });
  for (const task of open.filter((each) => each.place !== null && each.place !== resources.backendOf(each)?.place)) {
    const { id, resource, vendorId } = task;
    log.warn({ task: id, vendor_id: vendorId }, `${resource} no longer leads to where a task was sent; look there`);
  }
  for (const task of open.filter(isFinal)) {
    const backend = resources.backendOf(task);
    const cleanUp = (): Promise<void> => runner.cleanUp(task, backend);
    void (backend ? resources.using(backend, cleanUp) : cleanUp());
  }
}
