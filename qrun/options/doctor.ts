import { Argument, type Command, Option } from "commander";
import { CHECK_NAMES } from "../../src/doctor/finding.js";
import * as parse from "../arguments.js";
import { JSON_HELP } from "./json.js";

export function addDoctor(program: Command): void {
  program
    .command("doctor")
    .description("try what QRMI needs on this machine, and say how to mend what fails")
    .addArgument(new Argument("[check...]", "only these").choices(CHECK_NAMES))
    .option("--timeout <seconds>", "fail a check that takes longer", parse.wholeNumber(1), 60)
    .option("--json", JSON_HELP)
    .addOption(new Option("--alone <scratch>", "run one check in this process, for `qrun doctor`").hideHelp())
    .action(async (checks, options) => (await import("../commands/doctor.js")).doctor(checks, options));
}
