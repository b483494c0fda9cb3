/** The commands and their options. Each command's code is loaded only when it is run, which keeps `qrun` quick. */
import { Command, Option } from "commander";
import { MODES } from "../src/core/lease.js";
import { packageVersion } from "../src/host/package.js";
import * as parse from "./arguments.js";
import { addAdmin } from "./options/admin.js";
import { addSweep, addWorkflows } from "./options/batch.js";
import { addContainer } from "./options/container.js";
import { addEmulate } from "./options/emulate.js";
import { addVenv } from "./options/images.js";
import { addServe } from "./options/serve.js";
import { addXfer } from "./options/xfer.js";

const EMBEDDED_HELP = "on your embedded service, which has the QPUs that your variables define";
const OUT_HELP = "the folder for the results, or s3://BUCKET/PREFIX; in a job, paths may hold %j, %a and %t";
const QPU_HELP = "a name, a pool or a selector such as 'qubits>=100' (default: the job's first, or the only one)";
const JSON_HELP = "print JSON, for scripts";

/** With the first word of a command line, it may leave out the commands that this is not. */
export function createProgram(firstWord?: string): Command {
  const program = new Command("qrun")
    .description("Run quantum circuits on a cluster's QPUs, or on a simulator if there are none.")
    .version(packageVersion())
    .option("--environment <edf>", "run sample, estimate or any program in the container that this file describes")
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, "qrun:")) });

  const primitive = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .argument("<payload>", "a JSON payload, or a .qasm or .qpy circuit; a file, or s3://BUCKET/KEY")
      .argument("<out>", OUT_HELP)
      .option("--qpu <name>", QPU_HELP, parse.name)
      .option("--shots <n>", "shots for every pub, whatever the payload says", parse.wholeNumber(1))
      .option("--seed <n>", "make a simulator's result repeatable", parse.wholeNumber(0))
      .option("--values <json>", "parameter values for a circuit file: a list, a list of lists, or a map", parse.json)
      .option("--transpile", "fit the circuits, and their observables, to the resource's target")
      .option("--check", "check a JSON payload's circuits against the target before sending it")
      .option(
        "--key <key>",
        "name the task: the same key, QPU and payload later get its result, and run nothing",
        parse.key,
      )
      .option("--environment <edf>", "run in the container that an environment definition file describes")
      .option("--json", JSON_HELP);

  primitive("sample", "run a Sampler payload, a Pulser sequence or an IQM job, and count the outcomes").action(
    async (payload, out, options) => (await import("./commands/run.js")).run("sampler", payload, out, options),
  );

  primitive("estimate", "run an Estimator payload for expectation values")
    .addOption(
      new Option("--precision <p>", "standard error for every pub; 0 is exact, on a simulator")
        .argParser(parse.nonNegative)
        .conflicts("shots"),
    )
    .option("--observable <pauli>", 'for a circuit file: ZZ, or {"ZZ": 0.5, "XX": 1}; repeatable', parse.observables)
    .action(async (payload, out, options) =>
      (await import("./commands/run.js")).run("estimator", payload, out, options),
    );

  program
    .command("resources")
    .description("list the resources that you can use, and their state")
    .option("--json", JSON_HELP)
    .action(async (options) => (await import("./commands/resources.js")).resources(options));

  program
    .command("target")
    .description("show a resource's qubits, gates and calibration")
    .argument("[name]", QPU_HELP, parse.name)
    .option("--json", "print the whole configuration and properties (the default in a pipe)")
    .action(async (name, options) => (await import("./commands/target.js")).target(name, options));

  program
    .command("hold")
    .description("keep a lease for as long as a command runs")
    .argument("<command...>", "the command and its arguments, after --")
    .option("--qpu <name>", "a name, a pool or a selector; repeat it, or separate them with commas", parse.names)
    .addOption(new Option("--mode <mode>", "how much of each resource to hold").choices(MODES).default("shared"))
    .option("--timeout <seconds>", "give up if the lease is not granted in this time", parse.nonNegative)
    .passThroughOptions()
    .action(async (command, options) => (await import("./commands/hold.js")).hold(command, options));

  program
    .command("tasks")
    .description("list your tasks, oldest first")
    .option("--limit <n>", "only the newest n (default: 50, or all with --json)", parse.wholeNumber(1))
    .option("--key <key>", "only those with this key", parse.key)
    .option("--embedded", EMBEDDED_HELP)
    .option("--json", JSON_HELP)
    .action(async (options) => (await import("./commands/tasks.js")).tasks(options));

  const onTask = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .argument("<id>", "from `qrun tasks`", parse.name)
      .option("--embedded", EMBEDDED_HELP);

  onTask("result", "write a task's result to a folder, waiting for it if need be")
    .argument("<out>", OUT_HELP)
    .option("--json", JSON_HELP)
    .action(async (id, out, options) => (await import("./commands/result.js")).result(id, out, options));

  onTask("logs", "print a task's log")
    .option("--json", JSON_HELP)
    .action(async (id, options) => (await import("./commands/logs.js")).logs(id, options));

  onTask("cancel", "cancel a task, and wait until it has stopped")
    .option("--json", JSON_HELP)
    .action(async (id, options) => (await import("./commands/cancel.js")).cancel(id, options));

  for (const add of [
    addServe,
    addWorkflows,
    addSweep,
    addXfer,
    addAdmin,
    addContainer,
    addVenv,
    addEmulate,
    addEndpoint,
  ])
    if (!program.commands.some((command) => command.name() === firstWord)) add(program);
  return program;
}

/** The Python package calls this, so that the embedded service is started in one way only. */
function addEndpoint(program: Command): void {
  program
    .command("endpoint")
    .description("print the service's endpoint, starting the embedded service if that is the one in use")
    .option("--embedded", "start and name the embedded service, even where a site has its own")
    .action(async (options) => (await import("./commands/endpoint.js")).endpoint(options));
}
