/** The rules for tasks that their users have named with a key, so as to pay for them once. */
import type { LeaseEnd } from "./lease.js";
import { deviceName } from "./own-name.js";
import { isLeftBehind, type Task } from "./task.js";

export const MAX_KEY_LENGTH = 256;
export const KEY_RULE = `1 to ${MAX_KEY_LENGTH} characters, none of them a control character`;

export const isKey = (text: string): boolean => text.length <= MAX_KEY_LENGTH && /^\P{Cc}+$/u.test(text);

export type Keyed = Pick<Task, "owner" | "key" | "fingerprint" | "program" | "resource" | "resourceType">;

/** The same for twins: tasks of which only one is to run. Undefined for a task with no key. */
export function identityOf({ owner, key, fingerprint, program, resource, resourceType }: Keyed): string | undefined {
  if (key === null) return undefined;
  return JSON.stringify([owner, key, fingerprint, program, deviceName(resource), resourceType]);
}

/** Whether the resource has run it to its end, so that another run would be paid for twice. */
export function isPaidFor(task: Task): boolean {
  return task.state === "completed" || isLeftBehind(task);
}

/** Whether it runs on if its lease ends for this reason. */
export function outlivesLease(task: Task, reason: LeaseEnd): boolean {
  const hasArrived = task.vendorId !== null || task.state === "running";
  const isWithdrawn = reason === "revoked" || reason === "resource-removed";
  return task.key !== null && task.cancelReason === null && hasArrived && !isWithdrawn;
}

/**
 * The twin that can answer a submit under `lease`. One that could still be cancelled with another lease cannot: the new
 * task then queues too, and whichever runs first answers both. One whose result is out of reach comes last, as after a
 * restore another may have the result, or be about to.
 */
export function twinFor(twins: readonly Task[], lease: string): Task | undefined {
  const isSafe = (task: Task): boolean =>
    task.finishedAt === null && task.cancelReason === null && (task.lease === lease || outlivesLease(task, "released"));
  const paid = twins.filter((task) => task.sameAs === null && isPaidFor(task));
  return paid.find(({ state }) => state === "completed") ?? twins.find(isSafe) ?? paid[0];
}

/** A queued task, ended with what its twin has come to. It used nothing itself. */
export function answeredBy(task: Task, twin: Task): Task {
  const { state, error, simulated, vendorId, calibratedAt } = twin;
  return { ...task, state, error, simulated, vendorId, calibratedAt, sameAs: twin.id, usage: { seconds: 0, shots: 0 } };
}
