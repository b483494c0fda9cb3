import type { Command } from "commander";
import { packageVersion } from "../../src/host/package.js";
import * as parse from "../arguments.js";
import { print } from "../terminal/print.js";
import { addImageCommands } from "./images.js";
import { JSON_HELP } from "./json.js";
import { addStartFlags } from "./start.js";

export function addContainer(program: Command): void {
  const container = program
    .command("container")
    .description("import images and run containers, with enroot's flags and settings")
    .enablePositionalOptions();
  addImageCommands(container);

  const start = container
    .command("start")
    .description("run a command in a stored container or a squashfs file")
    .usage(
      "[options] <name|file> [command...]\n       qrun container start [options] --environment <edf> [-- command...]",
    )
    .argument("[operands...]", "the container, and then the command (default: the image's, or a shell)")
    .passThroughOptions()
    .action(async (operands, options) => (await import("../commands/container-start.js")).start(operands, options));
  addStartFlags(start);

  container
    .command("environment")
    .description("print an environment definition file, with its bases, defaults and variables filled in")
    .argument("<edf>", "a name in EDF_PATH, or a path")
    .option("--pull", "fetch its image too, so that a job need not")
    .option("--json", JSON_HELP)
    .action(async (name, options) => (await import("../commands/container-environment.js")).environment(name, options));

  container
    .command("exec")
    .description("run a command in a container that is running")
    .argument("<pid|name>", "a process in the container, or the container's name")
    .argument("<command...>", "the command and its arguments")
    .option("-e, --env <name[=value]>", "set a variable, or pass yours on; repeatable", parse.repeated)
    .option("--workdir <dir>", "start in this folder, not in that process's")
    .passThroughOptions()
    .action(async (which, command, options) =>
      (await import("../commands/container-exec.js")).exec(which, command, options),
    );

  container
    .command("batch")
    .description("start the container that a --conf script names in a #ENROOT_ROOTFS= line")
    .argument("<script>", "the --conf script")
    .argument("[command...]", "the command and its arguments (default: the script's or the image's)")
    .passThroughOptions()
    .action(async (script, command) => (await import("../commands/container-start.js")).batch(script, command));

  container
    .command("list")
    .description("list your containers")
    .option("-f, --fancy", "show those that are running, with their processes")
    .option("--json", JSON_HELP)
    .action(async (options) => (await import("../commands/container-list.js")).list(options));

  container
    .command("info")
    .description("print the settings in force, and say what this machine lacks")
    .option("--json", JSON_HELP)
    .action(async (options) => (await import("../commands/container-info.js")).info(options));

  container
    .command("version")
    .description("print the version")
    .action(() => print(packageVersion()));
}
