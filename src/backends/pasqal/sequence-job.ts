/** What a job is at both of Pasqal's services. */
import type { JobStatus } from "../vendor/poller.js";
import { stateOf } from "../vendor/replies.js";

const STATES = new Map<string, JobStatus["state"]>([
  ["pending", "queued"],
  ["running", "running"],
  // It may still hold the QPU, so it keeps its lane.
  ["canceling", "queued"],
  ["done", "completed"],
  ["canceled", "cancelled"],
  ["error", "failed"],
  ["timed_out", "failed"],
]);

export function pasqalStatus(id: string, word: string | null): JobStatus {
  const place = word?.toUpperCase() === "CANCELING" ? "it is being cancelled" : null;
  return { ...stateOf(id, word, STATES), place, ranTooLong: word?.toUpperCase() === "TIMED_OUT" };
}
