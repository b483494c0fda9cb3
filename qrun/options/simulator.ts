import { type Command, Option } from "commander";

export function addSimulator(program: Command): void {
  const simulator = program
    .command("simulator")
    .description("prepare the simulator's Python, also for nodes with no internet");

  simulator
    .command("download")
    .description("on a machine with internet, fetch the simulator's packages")
    .argument("<dir>", "the folder for the wheels; it may hold those for several kinds of node")
    .option("--python-version <version>", "the nodes' Python, such as 3.11 (default: this machine's)")
    .addOption(
      new Option("--arch <arch>", "the nodes' processor (default: this machine's)").choices(["x86_64", "aarch64"]),
    )
    .option("--python <file>", "the Python that runs pip", "python3")
    .action(async (folder, options) => (await import("../commands/simulator.js")).download(folder, options));

  simulator
    .command("install")
    .description("make the simulator's Python now, and not at its first task")
    .option("--from <dir>", "a folder from `qrun simulator download`; nothing is then fetched")
    .option("--shared", "put it in this installation, for all its users and services (default: under QRMI_HOME)")
    .option("--python <file>", "the Python that it stands on", "python3")
    .action(async (options) => (await import("../commands/simulator.js")).install(options));
}
