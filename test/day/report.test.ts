import { describe, expect, test } from "vitest";
import { jobsOf } from "../../src/day/jobs.js";
import { figuresOf, simulateDay } from "../../src/day/report.js";
import { DEFAULTS } from "../../src/day/settings.js";
import { Account } from "../support/site.js";
import { classical, job, SITE } from "./days.js";

const SMALL = { ...DEFAULTS, hours: 0.5, rounds: 10, batchTasks: 3 };

test("the busy share and the jobs finished stop at the day's end, and the waits count every job", () => {
  const jobs = [job(0, [[1000, 1000]], { nodes: 2 }), job(100, [[1000, 1000]], { nodes: 4 }), classical(0, 10, 1)];
  jobs.push(job(200, [[0, 1000]], { nodes: 3 }));
  expect(figuresOf(SITE, jobs, "exclusive")).toEqual({
    mode: "exclusive",
    qpu_busy_percent: (100 * 1600) / 3600,
    jobs_finished: 1,
    job_wait_seconds: { median: 1900, p95: 3800 },
    task_wait_seconds: { median: 0, p95: 0 },
    turnaround_seconds: { median: 3900, p95: 4800 },
    idle_node_hours: 0,
  });
  expect(figuresOf(SITE, jobs, "on-demand")).toEqual({
    mode: "on-demand",
    qpu_busy_percent: (100 * 3000) / 3600,
    jobs_finished: 3,
    job_wait_seconds: { median: 0, p95: 0 },
    task_wait_seconds: { median: 200, p95: 1100 },
    turnaround_seconds: { median: 2200, p95: 3100 },
    idle_node_hours: (2 * 200 + 4 * 1100) / 3600,
  });
});

test("a day's jobs ask for the loads that were set, in the mix that was set", () => {
  const settings = { ...DEFAULTS, parallel: 2, rounds: 10, batchTasks: 3, hours: 8, batches: 30, coupled: 20 };
  const jobs = jobsOf(settings);
  const quantum = jobs.filter(({ qpus }) => qpus.length > 0);
  const total = (values: number[]) => values.reduce((sum, value) => sum + value, 0);
  const tasks = quantum.flatMap(({ rounds }) => rounds.flatMap((round) => round.tasks));
  expect(total(tasks) / (4 * 2 * 8 * 3600)).toBeCloseTo(0.5, 1.5);
  const share = (isOfKind) => quantum.filter(isOfKind).length / quantum.length;
  expect(share(({ rounds }) => rounds.length === 1)).toBeCloseTo(0.3, 1.3);
  expect(share(({ locks, qpus }) => locks && new Set(qpus).size === 2)).toBeCloseTo(0.2, 1.3);
  for (const qpu of [0, 1, 2, 3]) expect(share(({ qpus }) => qpus[0] === qpu)).toBeCloseTo(0.25, 1.3);
  expect(Math.max(...quantum.map(({ nodes }) => nodes))).toBe(64);

  const week = jobsOf({ ...DEFAULTS, load: 0, hours: 150 });
  expect(total(week.map(({ nodes, rounds }) => nodes * rounds[0].gapSeconds)) / (5000 * 150 * 3600)).toBeCloseTo(
    0.7,
    1,
  );
});

test("the seed alone picks the jobs, so that other lanes are tried on the same day", () => {
  expect(jobsOf({ ...SMALL, lanes: 5, onDemandJobs: 3, overheadSeconds: 1 })).toEqual(jobsOf(SMALL));
  expect(jobsOf({ ...SMALL, seed: 2 })[0]).not.toEqual(jobsOf(SMALL)[0]);
});

test("one node and one QPU, with no mode on demand, finish every job in time", () => {
  const tiny = { nodes: 1, qpus: 1, onDemandJobs: 0, classicalLoad: 0, coupled: 80, load: 5, hours: 3 };
  const { jobs, modes } = simulateDay({ ...SMALL, ...tiny });
  expect(jobs).toBeGreaterThan(5);
  expect(modes.map(({ mode, jobs_finished }) => `${mode} ${jobs_finished}`)).toEqual([
    `shared ${jobs}`,
    `exclusive ${jobs}`,
  ]);
});

test.each([
  [{ batches: 96 }, "--batches and --coupled add up to 101% of the jobs."],
  [{ taskSeconds: 0.001, batches: 0 }, "about 172,800,000 tasks, and the most is 600,000. Lower --hours"],
  [{ rounds: 1, batches: 0, coupled: 0 }, "about 86,400 jobs with QPUs, and the most is 10,000."],
  [{ hours: 168, load: 0, classicalLoad: 100 }, "classical jobs, and the most is 10,000."],
])("%j is refused before any work", (change, message) => {
  expect(() => simulateDay({ ...DEFAULTS, ...change })).toThrow(message);
});

describe("qrun admin simulate", () => {
  const flags = ["admin", "simulate", "--hours=.5", "--rounds=10", "--batch-tasks=3"];

  test("gives the settings and the figures as JSON, the same in any process", async () => {
    const { settings, ...report } = await new Account().json(...flags, "--load", "30%", "--seed", "7");
    expect(report).toEqual(simulateDay({ ...SMALL, load: 30, seed: 7 }));
    expect(settings).toMatchObject({ nodes: 5000, load: 30, batch_task_seconds: 20, seed: 7 });
  });

  test("prints a column for each mode, with no figure where there was nothing to measure", async () => {
    const { stdout } = await new Account().qrun(...flags, "--load", "0");
    expect(stdout).toMatch(/^ +SHARED +EXCLUSIVE +ON-DEMAND\nQPUs busy( +0\.0%){3}\nJobs finished in 0.5 h( +0){3}$/m);
    expect(stdout).toMatch(/^A task's wait, 95th percentile( +-){3}$/m);
  });

  test.each([
    ["--qpus=0", "It must be a whole number from 1 to 32."],
    ["--load=0.8", "It must be a percentage, such as 50 or 0.5%, from 0 to 200."],
    ["--task-seconds=2ms", "It must be a number of seconds from 0.001 to 86400."],
  ])("refuses %s", async (flag, message) => {
    const { code, stderr } = await new Account().qrun(...flags, flag);
    expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
    expect(stderr).toContain(flag.split("=")[0]);
  });
});
