import { resolve } from "node:path";
import { configuredEndpoint } from "../../src/client/locate.js";
import { QrmiError } from "../../src/core/errors.js";
import { plural } from "../../src/core/wording.js";
import { embeddedStateFolder } from "../../src/host/settings.js";
import { loadSqlite } from "../../src/host/sqlite.js";
import { readNotice } from "../../src/protocol/address.js";
import { withClient } from "../client.js";
import { EXIT, interruptible } from "../exit.js";
import { type JsonOption, notice, print, printJson, size } from "../terminal/print.js";

interface Options extends JsonOption {
  readonly state?: string;
  readonly force?: boolean;
}

export async function backup(file: string, { state, force, json }: Options): Promise<void> {
  const folder = state === undefined ? await folderInUse() : resolve(state);
  loadSqlite();
  const { takeBackup } = await import("../../src/store/backup/take.js");
  const taken = await interruptible((signal) => takeBackup(folder, file, signal, force));
  if (taken.missing.length > 0) {
    process.exitCode = EXIT.failed;
    const files = `${plural(taken.missing.length, "file")}, such as ${taken.missing[0]}`;
    notice(`${folder} has lost ${files}. This backup has all else, so keep the earlier ones too.`);
  }
  if (json) printJson({ file, state_folder: folder, ...taken });
  else print(`Backed up ${plural(taken.tasks, "task")} from ${folder} to ${file} (${size(taken.bytes)}).`);
}

/** That of the service which any other command would ask. */
async function folderInUse(): Promise<string> {
  if (configuredEndpoint(process.env) === undefined) return embeddedStateFolder(process.env);
  return withClient("admin backup", async ({ connection }) => {
    const { state_folder: folder } = (await connection.call("admin.storage", {})).result;
    // On another host, a folder of that name may be some other service's.
    if (readNotice(folder)?.pid === (await connection.call("hello", {})).result.pid) return folder;
    const advice = "Run this on the service's host, as its user or as root, or name the folder with --state.";
    throw new QrmiError("permission_denied", `the service's state, ${folder}, cannot be read from here. ${advice}`);
  });
}
