import type { Command } from "commander";
import { DEFAULTS, type Settings } from "../../src/day/settings.js";
import { between, type Parser, wholeBetween } from "../arguments.js";

/** It has no fraction unless it has the sign, so that 0.8 is not taken for 0.8% where 80% was meant. */
const percent = (most: number): Parser => between(0, most, "percentage, such as 50 or 0.5%,", /^(\d+%?|\d*\.\d+%)$/);
const seconds = (least: number): Parser => between(least, 86_400, "number of seconds");

const FLAGS: Record<keyof Settings, readonly [value: string, help: string, parse: Parser]> = {
  nodes: ["n", "the cluster's nodes", wholeBetween(1, 100_000)],
  qpus: ["n", "its QPUs", wholeBetween(1, 32)],
  lanes: ["n", "each QPU's lanes", wholeBetween(1, 64)],
  onDemandJobs: ["n", "each QPU's on_demand_jobs; 0 leaves that mode out", wholeBetween(0, 256)],
  parallel: ["n", "tasks that a QPU really runs at once", wholeBetween(1, 64)],
  overheadSeconds: ["s", "for which each task has its lane, but not the QPU", seconds(0)],
  hours: ["h", "for which jobs arrive", between(0.01, 168)],
  load: ["percent", "of the QPUs' time that jobs ask for", percent(200)],
  classicalLoad: ["percent", "of the nodes' time that jobs with no QPU ask for", percent(100)],
  batches: ["percent", "of the jobs with QPUs that send long tasks all at once", percent(100)],
  coupled: ["percent", "of them that are loops which lock two QPUs in each round", percent(100)],
  jobNodes: ["n", "the most nodes of a job with QPUs", wholeBetween(1, 100_000)],
  rounds: ["n", "a loop's mean number of rounds", wholeBetween(1, 100_000)],
  taskSeconds: ["s", "the mean length of a loop's task", seconds(0.001)],
  gapSeconds: ["s", "the mean length of the classical work before it", seconds(0)],
  batchTasks: ["n", "a batch's mean number of tasks", wholeBetween(1, 200)],
  batchTaskSeconds: ["s", "the mean length of those", seconds(0.001)],
  seed: ["n", "picks the day", wholeBetween(0, 2 ** 32 - 1)],
};

export function addSimulate(admin: Command): Command {
  const command = admin
    .command("simulate")
    .description("run a simulated day's jobs in each mode, to choose one; it needs no service");
  for (const [key, [value, help, parse]] of Object.entries(FLAGS)) {
    const flag = key.replace(/[A-Z]/g, "-$&").toLowerCase();
    command.option(`--${flag} <${value}>`, help, parse, DEFAULTS[key as keyof Settings]);
  }
  return command.action(async (options) => (await import("../commands/admin-simulate.js")).simulate(options));
}
