import { type Command, Option } from "commander";
import { MODES } from "../../src/core/lease.js";
import * as parse from "../arguments.js";
import { JSON_HELP } from "./json.js";

export const OUT_HELP = "the folder for the results, or s3://BUCKET/PREFIX; in a job, paths may hold %j, %a and %t";
const QPU_HELP = "a name, a pool or a selector such as 'qubits>=100' (default: the job's first, or the only one)";

const pubs = (text: string, earlier: number[] = []): number[] => [...earlier, parse.wholeNumber(0)(text)];

export function addRunning(program: Command): void {
  const primitive = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .argument("<payload>", "a JSON payload, or a .qasm or .qpy circuit; a file, or s3://BUCKET/KEY")
      .argument("<out>", OUT_HELP)
      .option("--qpu <name>", QPU_HELP, parse.name)
      .option(
        "--shots <n>",
        "shots for every pub (a circuit with its values), whatever the payload says",
        parse.wholeNumber(1),
      )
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
    async (payload, out, options) => (await import("../commands/run.js")).run("sampler", payload, out, options),
  );

  primitive("estimate", "run an Estimator payload for expectation values")
    .addOption(
      new Option("--precision <p>", "standard error for every pub; 0 is exact, on a simulator")
        .argParser(parse.nonNegative)
        .conflicts("shots"),
    )
    .option("--observable <pauli>", 'for a circuit file: ZZ, or {"ZZ": 0.5, "XX": 1}; repeatable', parse.observables)
    .action(async (payload, out, options) =>
      (await import("../commands/run.js")).run("estimator", payload, out, options),
    );

  program
    .command("plot")
    .description("draw a result as an SVG picture")
    .argument("<out>", "the folder that sample, estimate, result or sweep wrote, or s3://BUCKET/PREFIX", parse.nonEmpty)
    .option(
      "-o, --output <file>",
      "the file to write, or - for standard output (default: OUT/plot.svg)",
      parse.nonEmpty,
    )
    .option("--pub <n>", "draw only this pub, counted from 0; repeatable", pubs)
    .option("--top <n>", "the most outcomes in a chart, the commonest first", parse.wholeNumber(1), 32)
    .action(async (out, options) => (await import("../commands/plot.js")).plot(out, options));

  program
    .command("resources")
    .description("list the resources that you can use, and their state")
    .option("--json", JSON_HELP)
    .action(async (options) => (await import("../commands/resources.js")).resources(options));

  program
    .command("target")
    .description("show a resource's qubits, gates and calibration")
    .argument("[name]", QPU_HELP, parse.name)
    .option("--json", "print the whole configuration and properties (the default in a pipe)")
    .action(async (name, options) => (await import("../commands/target.js")).target(name, options));

  program
    .command("hold")
    .description("reserve QPUs, with a lease, for as long as a command runs")
    .argument("<command...>", "the command and its arguments, after --")
    .option("--qpu <name>", "a name, a pool or a selector; repeat it, or separate them with commas", parse.names)
    .addOption(
      new Option("--mode <mode>", "hold one lane of each QPU, all its lanes, or borrow one for each task")
        .choices(MODES)
        .default("shared"),
    )
    .option("--timeout <seconds>", "give up if the lease is not granted in this time", parse.nonNegative)
    .passThroughOptions()
    .action(async (command, options) => (await import("../commands/hold.js")).hold(command, options));
}
