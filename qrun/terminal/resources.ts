import { FORM_NAMES, FORMS } from "../../src/core/forms/forms.js";
import { oneLine } from "../../src/core/harmless.js";
import type { LeaseDetails, ResourceInfo } from "../../src/protocol/replies.js";
import { localTime, print, table } from "./print.js";

export function printResources(list: readonly ResourceInfo[]): void {
  const header = ["NAME", "TYPE", "QUBITS", "LANES", "STATE", "RUNNING", "QUEUED", "LEASES"];
  print(table([header, ...list.map(row)], [2, 3, 5, 6]));
  for (const pool of new Set(list.flatMap(({ pools }) => pools))) {
    print(`\nPool ${pool}: ${list.flatMap(({ name, pools }) => (pools.includes(pool) ? name : [])).join(", ")}`);
  }
  for (const form of FORM_NAMES) {
    const names = list.flatMap(({ name, programs }) => (programs.length === 1 && programs[0] === form ? name : []));
    if (names.length > 0) print(`\nFor ${FORMS[form].title}, and no Qiskit circuit: ${names.join(", ")}`);
  }
  for (const { name, reason } of list) if (reason) print(`\n${name}: ${oneLine(reason)}`);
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

export function leaseTable(leases: readonly LeaseDetails[]): string {
  const header = ["LEASE", "USER", "HOLDER", "QPUS", "MODE", "STATE", "SINCE", "RUNNING", "QUEUED"];
  const rows = leases.map((lease) => [
    lease.id,
    lease.user,
    lease.label.replace(`${lease.user}: `, ""),
    lease.resources.join(","),
    lease.mode,
    lease.state,
    localTime(lease.granted_at ?? lease.requested_at),
    lease.running_tasks,
    lease.queued_tasks,
  ]);
  return table([header, ...rows], [7, 8]);
}
