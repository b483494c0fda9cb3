import { type Command, Option } from "commander";
import * as parse from "../arguments.js";

export function addServe(program: Command): void {
  program
    .command("serve")
    .description("run the service in the foreground")
    .option("--config <file>", "the resources (default: one ideal simulator, `local`)")
    .option("--state <dir>", "where leases, tasks and results are kept (default: under QRMI_HOME)")
    .option("--listen <endpoint>", "ipc://PATH or tcp://HOST:PORT, open to all users; repeatable", parse.repeated)
    .option("--slurm", "give leases to the jobs of the cluster that SLURM_CONF or the default path names")
    .addOption(new Option("--embedded", "exit when idle").hideHelp())
    .action(async (options) => (await import("../commands/serve.js")).serve(options));
}
