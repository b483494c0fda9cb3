/** The commands, under their headings. Each command's code is loaded only when it is run, which keeps `qrun` quick. */
import { Command, Help } from "commander";
import { packageVersion } from "../src/host/package.js";
import { addAdmin } from "./options/admin.js";
import { addSweep, addWorkflows } from "./options/batch.js";
import { addCompletion } from "./options/completion.js";
import { addContainer } from "./options/container.js";
import { addDoctor } from "./options/doctor.js";
import { addEmulate } from "./options/emulate.js";
import { addEndpoint } from "./options/endpoint.js";
import { addVenv } from "./options/images.js";
import { addRunning } from "./options/run.js";
import { addServe } from "./options/serve.js";
import { addSetup } from "./options/setup.js";
import { addSimulator } from "./options/simulator.js";
import { addTasks } from "./options/tasks.js";
import { addXfer } from "./options/xfer.js";

const GROUPS: Record<string, ((program: Command) => void)[]> = {
  "Running circuits:": [addRunning],
  "Your tasks:": [addTasks],
  "Campaigns on Slurm:": [addWorkflows, addSweep, addXfer],
  "Containers:": [addContainer, addVenv],
  "The service:": [addServe, addAdmin, addEmulate, addEndpoint],
  // Completion comes last, as it needs all the others.
  "This installation:": [addDoctor, addSetup, addSimulator, addCompletion],
};

const FIRST_STEPS = `
To begin: \`qrun sample circuit.qasm out/\`, and then \`qrun plot out/\`.
If something fails, \`qrun doctor\` says why.`;

/** With the first word of a command line, it may leave out the commands that this is not. */
export function createProgram(firstWord?: string): Command {
  const program = new Command("qrun")
    .description("Run quantum circuits on a cluster's QPUs, or on a simulator if there are none.")
    .version(packageVersion(), "-V, --version", "print the version")
    .option("--environment <edf>", "run sample, estimate or any program in the container that this file describes")
    .helpOption("-h, --help", "show this help")
    .enablePositionalOptions()
    .exitOverride()
    .configureHelp({ subcommandTerm: (command) => new Help().subcommandTerm(command).replace(" [options]", "") })
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, "qrun:")) })
    .addHelpText("after", FIRST_STEPS);

  for (const [heading, adders] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const add of adders) if (!program.commands.some((command) => command.name() === firstWord)) add(program);
  }
  return program.helpCommand("help [command]", "show a command's arguments and options");
}
