import type { ResourceInfo } from "../../src/protocol/replies.js";
import { withClient } from "../client.js";
import { type JsonOption, print, printJson, table } from "../terminal/print.js";

export async function resources({ json }: JsonOption): Promise<void> {
  const list = await withClient("resources", (client) => client.resources({ refresh: true }));
  if (json) return printJson(list);
  const header = ["NAME", "TYPE", "QUBITS", "LANES", "STATE", "RUNNING", "QUEUED", "LEASES"];
  print(table([header, ...list.map(row)], [2, 3, 5, 6]));
  for (const { name, reason } of list) if (reason) print(`\n${name}: ${reason}`);
}

function row(resource: ResourceInfo): (string | number)[] {
  const counts = Object.entries({ ...resource.leases, waiting: resource.waiting_leases });
  const leases = counts.filter(([, count]) => count > 0).map(([kind, count]) => `${count} ${kind}`);
  const { name, type, qubits, lanes, state } = resource;
  return [
    name,
    type,
    qubits ?? "-",
    lanes,
    state,
    resource.running_tasks,
    resource.queued_tasks,
    leases.join(", ") || "-",
  ];
}
