import { oneLine } from "../../src/core/harmless.js";
import { ask } from "../client.js";
import { type JsonOption, print, printJson } from "../terminal/print.js";
import { leaseTable, printResources } from "../terminal/resources.js";

export async function status({ json }: JsonOption): Promise<void> {
  const found = await ask("admin.status", {});
  if (json) return printJson(found);
  printResources(found.resources);
  for (const { name, reserved } of found.resources) if (reserved) print(`\nSlurm keeps the jobs for ${name} pending.`);
  print(`\n${found.leases.length > 0 ? leaseTable(found.leases) : "There are no leases."}`);
  for (const warning of found.warnings) print(`\nWarning: ${oneLine(warning)}`);
}
