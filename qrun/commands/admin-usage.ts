import { USAGE_KEYS, USAGE_TOTALS, type UsageKey } from "../../src/core/usage.js";
import { ask } from "../client.js";
import { csv } from "../terminal/csv.js";
import { type JsonOption, print, printJson, table } from "../terminal/print.js";

interface Options extends JsonOption, Partial<Record<"since" | "until" | "user" | "account" | "job" | "qpu", string>> {
  readonly by?: readonly UsageKey[];
  readonly csv?: boolean;
}

export async function usage({ by: given = USAGE_KEYS, qpu, json, csv: asCsv, ...filter }: Options): Promise<void> {
  const by = [...new Set(given)];
  const sums = await ask("admin.usage", { by, resource: qpu, ...filter });
  if (json) return printJson(sums);
  const columns = [...by, ...USAGE_TOTALS];
  if (asCsv) return print(csv([columns, ...sums.map((sum) => columns.map((column) => sum[column]))]));
  if (sums.length === 0) return print("No task that matches has ended.");

  const figures = (of: (total: (typeof USAGE_TOTALS)[number]) => number): string[] =>
    USAGE_TOTALS.map((total) => of(total).toFixed(total.endsWith("seconds") ? 2 : 0));
  const rows = sums.map((sum) => [...by.map((key) => sum[key] ?? "-"), ...figures((total) => sum[total])]);
  const all = figures((total) => sums.reduce((sofar, sum) => sofar + sum[total], 0));
  const last = sums.length > 1 ? [[...by.map((_, index) => (index === 0 ? "total" : "")), ...all]] : [];
  const right = USAGE_TOTALS.map((_, index) => by.length + index);
  print(table([columns.map((column) => column.toUpperCase()), ...rows, ...last], right));
}
