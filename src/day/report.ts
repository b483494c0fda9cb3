/** The figures by which to choose a mode. Those of jobs are of the jobs that use QPUs. */
import { MODES, type Mode } from "../core/lease.js";
import { type Job, jobsOf } from "./jobs.js";
import { play } from "./play.js";
import type { Settings, Site } from "./settings.js";

/** Null where there was nothing to measure. */
export interface Spread {
  readonly median: number | null;
  readonly p95: number | null;
}

export interface Figures {
  readonly mode: Mode;
  /** These two count only what falls within the day. */
  readonly qpu_busy_percent: number;
  readonly jobs_finished: number;
  /** The others count all of the day's jobs, or a mode would gain by leaving jobs for tomorrow. */
  readonly job_wait_seconds: Spread;
  readonly task_wait_seconds: Spread;
  readonly turnaround_seconds: Spread;
  readonly idle_node_hours: number;
}

export interface Report {
  readonly jobs: number;
  readonly tasks: number;
  readonly classical_jobs: number;
  /** What chance has made of the load that was set. */
  readonly load_percent: number;
  readonly modes: readonly Figures[];
}

export function simulateDay(settings: Settings): Report {
  const all = jobsOf(settings);
  const jobs = all.filter(({ qpus }) => qpus.length > 0);
  const tasks = jobs.flatMap(({ rounds }) => rounds.flatMap((round) => round.tasks));
  const modes = MODES.filter((mode) => mode !== "on-demand" || settings.onDemandJobs > 0);
  return {
    jobs: jobs.length,
    tasks: tasks.length,
    classical_jobs: all.length - jobs.length,
    load_percent: percentOfQpus(
      settings,
      tasks.reduce((sum, seconds) => sum + seconds, 0),
    ),
    modes: modes.map((mode) => figuresOf(settings, all, mode)),
  };
}

export function figuresOf(site: Site, jobs: readonly Job[], mode: Mode): Figures {
  const midnight = site.hours * 3600;
  const [jobWaits, taskWaits, turnarounds]: [number[], number[], number[]] = [[], [], []];
  let [busySeconds, finished, idleNodeSeconds] = [0, 0, 0];
  play(site, jobs, mode, {
    task({ dueAt, startedAt, seconds }) {
      taskWaits.push(startedAt - dueAt);
      busySeconds += Math.max(0, Math.min(seconds, midnight - startedAt));
    },
    job({ job, startedAt, endedAt, idleSeconds }) {
      if (job.qpus.length === 0) return;
      jobWaits.push(startedAt - job.submittedAt);
      turnarounds.push(endedAt - job.submittedAt);
      idleNodeSeconds += job.nodes * idleSeconds;
      if (endedAt <= midnight) finished += 1;
    },
  });
  return {
    mode,
    qpu_busy_percent: percentOfQpus(site, busySeconds),
    jobs_finished: finished,
    job_wait_seconds: spreadOf(jobWaits),
    task_wait_seconds: spreadOf(taskWaits),
    turnaround_seconds: spreadOf(turnarounds),
    idle_node_hours: idleNodeSeconds / 3600,
  };
}

function percentOfQpus({ qpus, parallel, hours }: Site, seconds: number): number {
  return (100 * seconds) / (qpus * parallel * hours * 3600);
}

/** By nearest rank: the least value that so many of them do not exceed. */
function spreadOf(values: readonly number[]): Spread {
  const sorted = Float64Array.from(values).sort();
  const at = (percent: number): number | null => sorted[Math.ceil((percent * sorted.length) / 100) - 1] ?? null;
  return { median: at(50), p95: at(95) };
}
