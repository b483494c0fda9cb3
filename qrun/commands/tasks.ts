import type { KeptInfo, TaskInfo } from "../../src/protocol/replies.js";
import { type ServiceOption, withClient } from "../client.js";
import { duration, type JsonOption, localTime, print, printJson, table } from "../terminal/print.js";

const TABLE_ROWS = 50;
/** Later columns are left out where no task has a value. */
const FIXED_COLUMNS = 7;

interface Options extends JsonOption, ServiceOption {
  readonly limit?: number;
  readonly key?: string;
}

export async function tasks({ json, limit, key, embedded }: Options): Promise<void> {
  const most = limit ?? (json ? undefined : TABLE_ROWS);
  const list = await withClient("tasks", (client) => client.tasks(most, { key }), { embedded });
  if (json) return printJson(list);
  if (list.length === 0) return print(`You have no tasks${key === undefined ? "" : " with this key"}.`);
  const rows = [["ID", "STATE", "QPU", "PROGRAM", "SUBMITTED", "RAN", "FILE", "JOB", "KEY", "KEPT"], ...list.map(row)];
  const isShown = (_: string, at: number): boolean =>
    at < FIXED_COLUMNS || rows.slice(1).some((cells) => cells[at] !== "-");
  print(
    table(
      rows.map((cells) => cells.filter(isShown)),
      [5],
    ),
  );
  if (limit === undefined && list.length === TABLE_ROWS)
    print(`These are the newest ${TABLE_ROWS}. --limit shows more.`);
}

function row(task: TaskInfo & KeptInfo): string[] {
  const submitted = localTime(task.submitted_at);
  const ran = task.running_seconds === null ? "-" : duration(task.running_seconds);
  const optional = [task.source?.name, task.job, task.key, kept(task)].map((cell) => cell ?? "-");
  return [task.id, task.state, task.resource, task.program, submitted, ran, ...optional];
}

function kept({ expires_at, removed_by }: KeptInfo): string | undefined {
  if (removed_by) return removed_by === "owner" ? "deleted" : "expired";
  return expires_at ? `until ${localTime(expires_at)}` : undefined;
}
