import { type Command, Option } from "commander";
import { MODES } from "../../src/core/lease.js";
import * as parse from "../arguments.js";
import { JSON_HELP } from "./json.js";

const RUN_HELP = "an id from `qrun runs` or its beginning, a run's folder, or HOST:FOLDER";

export function addWorkflows(program: Command): void {
  program
    .command("submit")
    .description(
      "submit a job file's tasks to Slurm, to resume by themselves after a timeout, preemption or node failure",
    )
    .argument("<file>", "the job file, in YAML")
    .option(
      "--dry-run",
      "show what each task would ask for and run, and submit nothing; with --json, the whole scripts",
    )
    .option("--no-ssh", "submit on this machine, whatever host the file names")
    .addOption(
      new Option("--wait", "wait until the run has ended, and fail unless all of it is done").conflicts("dryRun"),
    )
    .option("--json", JSON_HELP)
    .action(async (file, options) => (await import("../commands/submit.js")).submit(file, options));

  const runs = program.command("runs").description("list, follow, cancel and resume the runs of `qrun submit`");
  const load = () => import("../commands/runs.js");
  runs
    .command("list", { isDefault: true })
    .description("list the runs that were submitted from this machine")
    .option("--json", JSON_HELP)
    .allowExcessArguments()
    .action(async (options, { args: [word] }: Command) => {
      const names = runs.commands.map((each) => each.name());
      if (word === undefined) return (await load()).list(options);
      const { suggest } = await import("../../src/core/wording.js");
      runs.error(`error: unknown command '${word}'.${suggest(word, names)}`);
    });
  runs
    .command("status")
    .description("show each task's state and jobs")
    .argument("[run]", `${RUN_HELP} (default: the newest)`, parse.nonEmpty)
    .option("--wait", "first wait until the run has ended, and fail unless all of it is done")
    .option("--json", JSON_HELP)
    .action(async (run, options) => (await load()).status(run, options));
  runs
    .command("logs")
    .description("print the tasks' logs")
    .argument("[run]", `${RUN_HELP} (default: the newest)`, parse.nonEmpty)
    .argument("[task]", "only this task's; the run must be named before it")
    .option("--server", "the server's logs, in the place of the tasks'")
    .option("-f, --follow", "go on printing what is added, until Ctrl-C")
    .option("-n, --tail <n>", "only the last n lines of each", parse.wholeNumber(0))
    .action(async (run, task, options) => (await load()).logs(run, task, options));
  const change = (name: "cancel" | "resume", description: string): Command =>
    runs
      .command(name)
      .description(description)
      .argument("<run>", RUN_HELP, parse.nonEmpty)
      .action(async (run) => (await load())[name](run));
  change("cancel", "cancel all of a run's jobs, so that none resumes");
  change("resume", "submit again the tasks that failed, were cancelled or were skipped");
}

/** The options of a job array. The defaults are given in words, as a folder's earlier settings beat them. */
export function withArrayOptions(
  command: Command,
  defaults: Record<"shards" | "atOnce" | "attempts" | "cpus", string>,
): Command {
  return command
    .option(
      "--num-shards <n>",
      `how many parts the work is split into (default: ${defaults.shards})`,
      parse.wholeNumber(1),
    )
    .option("--array-concurrency <n>", `how many run at once (default: ${defaults.atOnce})`, parse.wholeNumber(1))
    .option("--max-attempts <n>", `how often a shard is tried (default: ${defaults.attempts})`, parse.wholeNumber(1))
    .option("--job-name <name>", "the array's name in Slurm's queue", parse.name)
    .option(
      "--time-limit <time>",
      "the time for each shard, such as 24:00:00 (default: the partition's)",
      parse.slurmTime,
    )
    .option("--partition <name>", "the Slurm partition to run in", parse.name)
    .option("--account <name>", "the Slurm account to charge", parse.name)
    .option("--qos <name>", "Slurm's quality of service", parse.name)
    .option("--cpus-per-task <n>", `CPUs for each shard (default: ${defaults.cpus})`, parse.wholeNumber(1))
    .option("--mem <size>", "memory for each shard, such as 8G (default: the partition's)", parse.slurmSize);
}

export function addSweep(program: Command): void {
  const sweep = program.command("sweep").description("run many payloads as a job array: `qrun sweep PAYLOADS DIR`");
  const load = () => import("../commands/sweep.js");
  const run = sweep
    .command("run", { isDefault: true })
    .description("submit the payloads that have no result yet. It is always safe to run again")
    .argument("<payloads>", "a folder of payloads, or a JSONL file with one on each line")
    .argument("<dir>", "the run folder, which the nodes must share", parse.nonEmpty)
    .option("--qpu <name>", "names, pools or selectors; repeat it, or separate them with commas", parse.names)
    .addOption(new Option("--qpu-mode <mode>", "how each shard holds its QPU (default: shared)").choices(MODES))
    .option("--shots <n>", "shots for every pub, whatever its payload says", parse.wholeNumber(1))
    .addOption(
      new Option("--precision <p>", "standard error for every pub of an Estimator payload")
        .argParser(parse.nonNegative)
        .conflicts("shots"),
    )
    .option("--observable <pauli>", "estimate this for each circuit file; repeatable", parse.observables)
    .option("--seed <n>", "make a simulator's results repeatable", parse.wholeNumber(0))
    .option("--transpile", "fit the circuits to each QPU's target")
    .option("--rerun-changed", "replace the results of payloads that have changed")
    .addOption(new Option("--local", "run on this machine, with no Slurm, and wait for the end").conflicts("dryRun"))
    .option("--dry-run", "write the run folder, and submit nothing")
    .action(async (payloads, dir, options) => (await load()).run(payloads, dir, options));
  withArrayOptions(run, { shards: "4 for each lane", atOnce: "on each QPU, its lanes", attempts: "3", cpus: "1" });
  sweep.addHelpText("after", "\n`qrun sweep run --help` lists the options.");

  const onFolder = (name: string, description: string): Command =>
    sweep.command(name).description(description).argument("<dir>", "the run folder", parse.nonEmpty);
  onFolder("status", "show how many payloads and shards are done")
    .option("--json", JSON_HELP)
    .action(async (dir, options) => void (await (await load()).status(dir, options)));
  onFolder("gather", "print all results as one table: CSV, unless it goes to a terminal")
    .option("-o, --output <file>", "write it to this file: as JSON if its name ends in .json", parse.nonEmpty)
    .option("--partial", "leave out the payloads that have no result, where that would be an error")
    .option("--json", JSON_HELP)
    .action(async (dir, options) => (await import("../commands/sweep-gather.js")).gather(dir, options));
  onFolder("cancel", "cancel the shards that are running or queued").action(async (dir) => (await load()).cancel(dir));
  sweep
    .command("work", { hidden: true })
    .description("one attempt at one shard, which worker.sh runs")
    .argument("<dir>")
    .argument("<shard>", "", parse.wholeNumber(0))
    .action(async (dir, shard) => (await load()).work(dir, shard));
}
