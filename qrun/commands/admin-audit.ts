import type { AuditRecord } from "../../src/core/audit.js";
import type { Request } from "../../src/protocol/requests.js";
import { ask } from "../client.js";
import { type JsonOption, localTime, print, printJson, table } from "../terminal/print.js";

export async function audit({ json, ...filter }: JsonOption & Request<"admin.audit">): Promise<void> {
  const records = await ask("admin.audit", filter);
  if (json) return printJson(records);
  if (records.length === 0) return print("The audit log has nothing that matches.");
  print(table([["TIME", "EVENT", "USER", "JOB", "QPUS", "WHAT"], ...records.map(row)]));
}

function row({ at, event, user, job, resources, op, mode, lease, reason }: AuditRecord): string[] {
  const what = [op ?? `${mode} lease ${lease}`, reason].filter(Boolean).join(": ");
  return [localTime(at), event, user ?? "-", job ?? "-", resources?.join(",") ?? "-", what];
}
