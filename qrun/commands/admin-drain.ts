import { plural } from "../../src/core/wording.js";
import { ask } from "../client.js";
import { type JsonOption, notice, print, printJson } from "../terminal/print.js";

export async function drain(resource: string, { reason, json }: JsonOption & { reason?: string }): Promise<void> {
  const found = await ask("admin.drain", { resource, reason });
  if (json) return printJson(found);
  for (const warning of found.warnings) notice(warning);
  const pending = found.reserved ? ", and Slurm keeps its jobs pending" : "";
  print(`${resource} takes no new leases${pending}. It still has ${plural(found.leases, "lease")}.`);
}
