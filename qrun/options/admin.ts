import type { Command } from "commander";

export function addAdmin(program: Command): void {
  const admin = program.command("admin").description("check and apply a site's config");

  admin
    .command("check")
    .description("find every mistake in a config file")
    .argument("[file]", "qpu.conf, or upstream's qrmi_config.json (default: the site's qpu.conf)")
    .option("--connect", "also try each key, backend and bucket; no task is run")
    .option("--json", "print JSON, for scripts")
    .action(async (file, options) => (await import("../commands/admin-check.js")).check(file, options));

  admin
    .command("reload")
    .description("have the service read its config file again; no lease is dropped")
    .option("--json", "print JSON, for scripts")
    .action(async (options) => (await import("../commands/admin-reload.js")).reload(options));
}
