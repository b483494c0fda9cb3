import { ask } from "../client.js";
import { type JsonOption, notice, print, printJson } from "../terminal/print.js";

export async function resume(resource: string, { json }: JsonOption): Promise<void> {
  const found = await ask("admin.resume", { resource });
  if (json) return printJson(found);
  for (const warning of found.warnings) notice(warning);
  const away = found.reserved ? " Slurm still keeps its jobs pending: see `qrun admin status`." : "";
  print(`${resource} takes leases again.${away}`);
}
