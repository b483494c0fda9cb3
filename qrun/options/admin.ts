import { type Command, Option } from "commander";
import { AUDIT_EVENTS } from "../../src/core/audit.js";
import { USAGE_KEYS } from "../../src/core/usage.js";
import * as parse from "../arguments.js";
import { JSON_HELP } from "./json.js";
import { addSimulate } from "./simulate.js";

export function addAdmin(program: Command): void {
  const admin = program.command("admin").description("run a site");

  admin
    .command("check")
    .description("find every mistake in a config file")
    .argument("[file]", "qpu.conf, or upstream's qrmi_config.json (default: the site's qpu.conf)")
    .option("--connect", "also try each key, backend and bucket; no task is run")
    .option("--json", JSON_HELP)
    .action(async (file, options) => (await import("../commands/admin-check.js")).check(file, options));

  admin
    .command("reload")
    .description("have the service read its config file again; no lease is dropped")
    .option("--json", JSON_HELP)
    .action(async (options) => (await import("../commands/admin-reload.js")).reload(options));

  admin
    .command("slurm-config")
    .description("print the lines for slurm.conf and plugstack.conf")
    .argument("[file]", "the resources (default: the site's qpu.conf)")
    .option("--config <file>", "the same, as `qrun serve` takes it")
    .option("--endpoint <endpoint>", "where jobs find the service (default: where this command would)")
    .option("--json", JSON_HELP)
    .action(async (file, options) => (await import("../commands/admin-slurm-config.js")).slurmConfig(file, options));

  addSimulate(admin).option("--json", JSON_HELP);

  admin
    .command("status")
    .description("show every resource and lease, and what needs mending")
    .option("--json", JSON_HELP)
    .action(async (options) => (await import("../commands/admin-status.js")).status(options));

  admin
    .command("drain")
    .description("give no new leases on a resource; those that it has go on")
    .argument("<name>", "the resource", parse.name)
    .option("--reason <text>", "shown to those who wait")
    .option("--json", JSON_HELP)
    .action(async (name, options) => (await import("../commands/admin-drain.js")).drain(name, options));

  admin
    .command("resume")
    .description("end a drain")
    .argument("<name>", "the resource", parse.name)
    .option("--json", JSON_HELP)
    .action(async (name, options) => (await import("../commands/admin-resume.js")).resume(name, options));

  admin
    .command("storage")
    .description("show who stores how much, and for how long results are kept")
    .option("--json", JSON_HELP)
    .action(async (options) => (await import("../commands/admin-storage.js")).storage(options));

  admin
    .command("backup")
    .description("copy the service's state into one file, also while it runs")
    .argument("<file>", "the new file; it has the service's secret keys, but none of users'", parse.nonEmpty)
    .option("--state <dir>", "the state folder (default: that of the service in use)", parse.nonEmpty)
    .option("--force", "replace the file if it exists, once the new one is whole")
    .option("--json", JSON_HELP)
    .action(async (file, options) => (await import("../commands/admin-backup.js")).backup(file, options));

  admin
    .command("restore")
    .description("verify a backup, and make a state folder of it")
    .argument("<file>", "from `qrun admin backup`", parse.nonEmpty)
    .option("--state <dir>", "a folder with no state in it (default: the embedded service's)", parse.nonEmpty)
    .addOption(new Option("--check", "only verify the file's checksums").conflicts("state"))
    .option("--json", JSON_HELP)
    .action(async (file, options) => (await import("../commands/admin-restore.js")).restore(file, options));

  const filtered = (command: Command, job = parse.jobOrArrayTask): Command =>
    command
      .option("--user <name>", "only this user's", parse.name)
      .option("--job <id>", "only this job's", job)
      .option("--json", JSON_HELP);

  filtered(admin.command("revoke"))
    .description("end leases, and cancel their tasks")
    .argument("[lease]", "a lease's id, from `qrun admin status`", parse.name)
    .option("--qpu <name>", "only those on this resource", parse.name)
    .action(async (lease, options) => (await import("../commands/admin-revoke.js")).revoke(lease, options));

  filtered(admin.command("usage"))
    .description("sum the QPU seconds, shots and waiting time of tasks that have ended")
    .option("--by <keys>", `a row for each ${USAGE_KEYS.join(", ")} (default: all four)`, parse.choices(USAGE_KEYS))
    .option("--since <time>", "from this day or time on", parse.time)
    .option("--until <time>", "before this day or time", parse.time)
    .option("--account <name>", "only this account's", parse.name)
    .option("--qpu <name>", "only this resource's", parse.name)
    .addOption(new Option("--csv", "print CSV, for spreadsheets").conflicts("json"))
    .action(async (options) => (await import("../commands/admin-usage.js")).usage(options));

  filtered(admin.command("audit"), parse.jobId)
    .description("show the newest grants, refusals and admins' orders")
    .addOption(new Option("--event <kind>", "only these").choices(AUDIT_EVENTS))
    .option("--limit <n>", "how many", parse.wholeNumber(1), 100)
    .action(async (options) => (await import("../commands/admin-audit.js")).audit(options));
}
