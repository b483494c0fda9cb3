/** How long a task's data is kept, and the words for its absence. The task's record stays for good. */
import { QrmiError } from "./errors.js";
import type { Task } from "./task.js";

export const DAY_MS = 24 * 3600_000;

/** For how long the service remembers a lock, a share, or a lease that had no task, after its end. */
export const MEMORY_MS = 30 * DAY_MS;

/** When and why a task's result, logs and payload were deleted. */
export interface Removal {
  readonly at: number;
  /** The site's `keep_days` at that time, or null if the task's owner asked for it. */
  readonly keepDays: number | null;
}

/** The last moment that ISO 8601 writes with four digits for the year. */
const END_OF_TIME = Date.UTC(10_000, 0) - 1;

/** Null for a task that has not ended, or is kept for good. */
export function expiryOf({ finishedAt }: Pick<Task, "finishedAt">, keepDays: number): number | null {
  return finishedAt === null || keepDays === Infinity
    ? null
    : Math.min(finishedAt + Math.ceil(keepDays * DAY_MS), END_OF_TIME);
}

/** Follows a subject such as "its result". */
export function describeRemoval({ at, keepDays }: Removal): string {
  const when = `${new Date(at).toISOString().slice(0, 16).replace("T", " at ")} UTC`;
  return keepDays === null
    ? `was deleted on ${when}, at your request`
    : `expired on ${when}, by the site's keep_days=${keepDays}`;
}

export function resultGone(task: Task, removal: Removal, what = "result"): QrmiError {
  const again = task.key === null ? "as a new task" : "with another key";
  return new QrmiError(
    "result_expired",
    `the ${what} of task ${task.id} ${describeRemoval(removal)}. To run it anew, submit it ${again}.`,
  );
}

/** For a submit that repeats the id or the key of `task`. */
export function notRunAgain(task: Task, removal: Removal): QrmiError {
  const [named, advice] = task.key === null ? ["", "id"] : [` with the key "${task.key}"`, "key"];
  return new QrmiError(
    "result_expired",
    `task ${task.id}${named} has already run, and its result ${describeRemoval(removal)}. ` +
      `It was not run again. To pay for a new run, give it another ${advice}.`,
  );
}
