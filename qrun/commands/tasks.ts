import type { TaskInfo } from "../../src/protocol/replies.js";
import { withClient } from "../client.js";
import { duration, type JsonOption, localTime, print, printJson, table } from "../terminal/print.js";

const TABLE_ROWS = 50;

export async function tasks({ json, limit }: JsonOption & { readonly limit?: number }): Promise<void> {
  const list = await withClient("tasks", (client) => client.tasks(limit ?? (json ? undefined : TABLE_ROWS)));
  if (json) return printJson(list);
  if (list.length === 0) return print("You have no tasks.");
  print(table([["ID", "STATE", "QPU", "PROGRAM", "SUBMITTED", "RAN", "FILE"], ...list.map(row)], [5]));
  if (limit === undefined && list.length === TABLE_ROWS)
    print(`These are the newest ${TABLE_ROWS}. --limit shows more.`);
}

function row(task: TaskInfo): string[] {
  const submitted = localTime(task.submitted_at);
  const ran = task.running_seconds === null ? "-" : duration(task.running_seconds);
  return [task.id, task.state, task.resource, task.program, submitted, ran, task.source?.name ?? "-"];
}
