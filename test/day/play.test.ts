import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { MODES, type Mode } from "../../src/core/lease.js";
import { type Job, jobsOf } from "../../src/day/jobs.js";
import { DEFAULTS } from "../../src/day/settings.js";
import { classical, histories, job } from "./days.js";

const spans = (site, jobs: Job[], mode: Mode) =>
  histories(site, jobs, mode)
    .jobs.map(({ startedAt, endedAt }) => `${startedAt}-${endedAt}`)
    .join(" ");
const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);
const loop = (rounds: number, gap: number, task: number) => job(0, Array(rounds).fill([gap, task]));

describe("days worked out on paper", () => {
  test.each([
    ["exclusive", "0-8 8-16 16-24"],
    ["shared", "0-8 0-9 8-16"],
    ["on-demand", "0-8 0-9 0-10"],
  ] as const)("three loops on two lanes, %s", (mode, expected) => {
    expect(spans({ lanes: 2 }, [loop(2, 3, 1), loop(2, 3, 1), loop(2, 3, 1)], mode)).toBe(expected);
  });

  test("on_demand_jobs limits the jobs that run at once", () => {
    expect(spans({ onDemandJobs: 2 }, [loop(1, 3, 1), loop(1, 3, 1), loop(1, 3, 1)], "on-demand")).toBe("0-4 0-5 4-8");
  });

  test.each([
    ["exclusive", 1, 1, "0-48"],
    // The second lane hides all overhead but that before the first task and that after the last.
    ["exclusive", 2, 1, "0-42"],
    ["exclusive", 2, 2, "0-24"],
    ["exclusive", 1, 2, "0-48"],
    ["on-demand", 2, 2, "0-24"],
    ["shared", 2, 2, "0-48"],
  ] as const)("a batch, %s, on %i lanes of a QPU that runs %i at once", (mode, lanes, parallel, expected) => {
    expect(spans({ lanes, parallel, overheadSeconds: 2 }, [job(0, [[0, 10, 10, 10, 10]])], mode)).toBe(expected);
  });

  test("a loop takes turns with a batch, and so waits for one long task in each round", () => {
    const { jobs, tasks } = histories({}, [job(0, [[0, 10, 10, 10]]), loop(2, 2, 1)], "on-demand");
    expect(tasks.map(({ dueAt, startedAt }) => `${dueAt}-${startedAt}`).join(" ")).toBe("0-0 2-10 10-11 13-21 21-22");
    expect(jobs.map(({ idleSeconds }) => idleSeconds)).toEqual([2, 16]);
  });

  test("a lock waits for the running task, and keeps others off both QPUs until its longer task ends", () => {
    const jobs = [
      job(0, [[0, 5]]),
      job(1, [[0, 1, 4]], { qpus: [0, 1], locks: true }),
      job(2, [[0, 1]], { qpus: [1] }),
    ];
    expect(spans({ qpus: 2, lanes: 2 }, jobs, "on-demand")).toBe("0-5 1-9 2-10");
  });

  test("a job that waits for a licence holds no node", () => {
    const jobs = [job(0, [[0, 100]]), job(1, [[0, 5]], { nodes: 9 }), classical(2, 50, 9)];
    expect(spans({}, jobs, "exclusive")).toBe("0-100 100-105 2-52");
  });

  test("a job passes one that waits only if it ends in time, or takes what that one leaves", () => {
    const first = [classical(0, 100, 6), classical(1, 10, 9)];
    const later = [classical(2, 200, 2), classical(3, 200, 1), classical(4, 200, 1), classical(5, 95, 2)];
    expect(spans({}, [...first, ...later], "shared")).toBe("0-100 100-110 110-310 3-203 110-310 5-100");
  });

  test("a job that needs two QPUs is not starved by those that need one", () => {
    const on = (at: number, seconds: number, qpus: number[]) => job(at, [[0, ...qpus.map(() => seconds)]], { qpus });
    const jobs = [on(0, 10, [0]), on(1, 10, [0, 1]), on(2, 20, [1]), on(3, 5, [1])];
    expect(spans({ qpus: 2 }, jobs, "exclusive")).toBe("0-10 10-20 20-40 3-8");
  });
});

describe("queueing theory", () => {
  /** Seeded, and apart from the simulation's own dice. */
  const shares = fc.sample(fc.noBias(fc.integer({ min: 1, max: 2 ** 30 - 1 })), { seed: 1, numRuns: 12_000 });
  const exponentials = shares.map((share) => -Math.log(share / 2 ** 30));
  const arrivals = (mean: number) => {
    let at = 0;
    return exponentials.slice(0, 6000).map((pause) => (at += pause * mean));
  };
  const meanWait = ({ jobs }) => sum(jobs.map((each) => each.startedAt - each.job.submittedAt)) / jobs.length;

  test("exclusive jobs of one length wait as in M/D/1, by Pollaczek and Khinchine", () => {
    const jobs = arrivals(20).map((at) => job(at, [[8, 2]]));
    const [load, seconds] = [0.5, 10];
    expect(meanWait(histories({ lanes: 2 }, jobs, "exclusive")) / ((load * seconds) / (2 * (1 - load)))).toBeCloseTo(
      1,
      0.7,
    );
  });

  test("shared jobs on two real lanes wait as in M/M/2, by Erlang", () => {
    const jobs = arrivals(10).map((at, index) => job(at, [[0, 10 * exponentials[6000 + index]]]));
    const [load, seconds] = [0.5, 10];
    const expected = (seconds * load ** 2) / (1 - load ** 2);
    expect(meanWait(histories({ lanes: 2, parallel: 2 }, jobs, "shared")) / expected).toBeCloseTo(1, 0.5);
  });

  test("loops on demand keep a QPU as busy as machines keep their one repairman", () => {
    const loops = [0, 1, 2, 3].map((at) => exponentials.slice(3000 * at, 3000 * (at + 1)));
    const rounds = (draws: number[]) => draws.slice(0, 1500).map((gap, at) => [4 * gap, draws[1500 + at]]);
    const day = histories(
      {},
      loops.map((draws) => job(0, rounds(draws))),
      "on-demand",
    );
    const until = Math.min(...day.jobs.map(({ endedAt }) => endedAt));
    const busy = sum(day.tasks.filter(({ startedAt }) => startedAt < until).map(({ seconds }) => seconds)) / until;
    expect(busy).toBeCloseTo(1 - 1 / (1 + 4 / 4 + (4 * 3) / 16 + (4 * 3 * 2) / 64 + (4 * 3 * 2) / 256), 1.5);
  });
});

test.each([
  ["exclusive", 2, 20],
  ["on-demand", 1, 93],
  ["on-demand", 2, 100],
] as const)(
  "the jobs of the `sharing` benchmark, %s on %i lanes, keep the QPU %i percent busy",
  (mode, lanes, share) => {
    const jobs = Array.from({ length: 8 }, () => loop(5, 2, 0.5));
    const { tasks } = histories({ lanes, overheadSeconds: 0.04 }, jobs, mode);
    expect((100 * 40 * 0.5) / (tasks.at(-1).startedAt + 0.5 - tasks[0].startedAt)).toBeCloseTo(share, 0);
  },
);

/** The most that is in use at one time. */
function peak(uses: { from: number; to: number; count?: number }[]) {
  const changes = uses.flatMap(({ from, to, count = 1 }) => [
    [from, count],
    [to, -count],
  ]);
  let now = 0;
  return Math.max(0, ...changes.sort((a, b) => a[0] - b[0] || a[1] - b[1]).map(([, change]) => (now += change)));
}

test.each(MODES)("in crowded days, %s, all work is done once, and nothing is used beyond what there is", (mode) => {
  for (const [seed, lanes, parallel] of [
    [1, 1, 1],
    [2, 2, 1],
    [3, 3, 2],
  ]) {
    const crowded = { nodes: 20, qpus: 3, onDemandJobs: 4, hours: 0.1, load: 120, jobNodes: 2, coupled: 30 };
    const settings = { ...DEFAULTS, ...crowded, rounds: 6, batchTasks: 4, batchTaskSeconds: 5, seed, lanes, parallel };
    const given = [...jobsOf(settings), classical(50, 100, 12), classical(60, 30, 20)];
    const { jobs, tasks } = histories(settings, given, mode);
    const held = (some) => some.map((each) => ({ from: each.startedAt, to: each.endedAt, count: 1, ...each }));
    expect(peak(held(jobs.map((each) => ({ ...each, count: each.job.nodes }))))).toBe(20);

    for (const qpu of [0, 1, 2]) {
      const runs = tasks
        .filter((task) => task.qpu === qpu)
        .map((t) => ({ ...t, from: t.startedAt, to: t.startedAt + t.seconds }));
      expect(peak(runs)).toBe(parallel);
      const most = { exclusive: 1, shared: lanes, "on-demand": 4 }[mode];
      expect(peak(held(jobs.filter((each) => each.job.qpus.includes(qpu))))).toBe(most);
      const locked = runs.filter((run) => run.job.locks);
      expect(
        locked.filter((one) => runs.some((other) => other !== one && other.from < one.to && one.from < other.to)),
      ).toEqual([]);
    }

    for (const { job: each, startedAt, endedAt, idleSeconds } of jobs) {
      const own = tasks.filter((task) => task.job === each);
      expect(own.map(({ seconds }) => seconds).sort()).toEqual(each.rounds.flatMap((round) => round.tasks).sort());
      let [running, until] = [0, startedAt];
      for (const task of own) {
        running += Math.max(0, task.startedAt + task.seconds - Math.max(until, task.startedAt));
        until = Math.max(until, task.startedAt + task.seconds);
      }
      expect(sum(each.rounds.map((round) => round.gapSeconds)) + running + idleSeconds).toBeCloseTo(
        endedAt - startedAt,
        6,
      );
      expect(startedAt).toBeGreaterThanOrEqual(each.submittedAt);
    }
  }
});
