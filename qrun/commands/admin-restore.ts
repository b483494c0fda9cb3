import { statSync } from "node:fs";
import { resolve } from "node:path";
import { configuredEndpoint } from "../../src/client/locate.js";
import { QrmiError } from "../../src/core/errors.js";
import { plural } from "../../src/core/wording.js";
import { embeddedStateFolder } from "../../src/host/settings.js";
import { loadSqlite } from "../../src/host/sqlite.js";
import { interruptible } from "../exit.js";
import { type JsonOption, localTime, notice, print, printJson } from "../terminal/print.js";

interface Options extends JsonOption {
  readonly state?: string;
  readonly check?: boolean;
}

export async function restore(file: string, { state, check, json }: Options): Promise<void> {
  loadSqlite();
  const { checkBackup, restoreBackup } = await import("../../src/store/backup/restore.js");
  if (check) {
    const header = await interruptible((signal) => checkBackup(file, signal));
    if (json) return printJson(header);
    return print(`${file} is whole. QRMI ${header.release} took it at ${localTime(header.taken_at)}.`);
  }
  if (state === undefined && configuredEndpoint(process.env) !== undefined) {
    throw new QrmiError("invalid_input", "name the folder to restore into with --state, as you do for `qrun serve`.");
  }
  const folder = resolve(state ?? embeddedStateFolder(process.env));
  // As the service has it, for all that is made in its folder.
  process.umask(0o077);
  const done = await interruptible((signal) => restoreBackup(file, folder, signal));
  // The embedded service's folder is its caller's anyway.
  if (state !== undefined && statSync(folder).uid === 0) {
    notice(`the folder belongs to root. If another user runs the service, first run: chown -R USER: ${folder}`);
  }
  if (json) return printJson({ state_folder: folder, ...done });
  print(`Restored ${plural(done.tasks, "task")} into ${folder}, as of ${localTime(done.taken_at)}.`);
  if (done.ended_leases > 0) print(`Ended ${plural(done.ended_leases, "lease")} of that time.`);
  if (done.failed_tasks > 0) print(`Failed ${plural(done.failed_tasks, "unfinished task")}, which may have run since.`);
  if (done.resumed_tasks > 0)
    print(`The service will ask vendors for the results of ${plural(done.resumed_tasks, "task")}.`);
}
