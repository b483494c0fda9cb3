import type { Mode } from "../../src/core/lease.js";
import type { Job } from "../../src/day/jobs.js";
import { type JobHistory, play, type TaskHistory } from "../../src/day/play.js";
import type { Site } from "../../src/day/settings.js";

export const SITE: Site = { nodes: 10, qpus: 1, lanes: 1, onDemandJobs: 16, parallel: 1, overheadSeconds: 0, hours: 1 };

/** Each round is its gap and then its tasks, in seconds. */
export function job(submittedAt: number, rounds: number[][], more: Partial<Job> = {}): Job {
  const steps = rounds.map(([gapSeconds, ...tasks]) => ({ gapSeconds, tasks }));
  return { submittedAt, nodes: 1, qpus: [0], locks: false, rounds: steps, ...more };
}

export const classical = (submittedAt: number, seconds: number, nodes: number) =>
  job(submittedAt, [[seconds]], { nodes, qpus: [] });

/** `jobs` come back in the order given, and `tasks` in the order of their starts. */
export function histories(site: Partial<Site>, given: readonly Job[], mode: Mode) {
  const [ended, tasks] = [new Map<Job, JobHistory>(), [] as TaskHistory[]];
  play({ ...SITE, ...site }, given, mode, {
    job: (each) => ended.set(each.job, each),
    task: (each) => tasks.push(each),
  });
  return { jobs: given.map((each) => ended.get(each)), tasks };
}
