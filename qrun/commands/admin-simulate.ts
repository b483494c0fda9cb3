import { plural } from "../../src/core/wording.js";
import { type Figures, simulateDay } from "../../src/day/report.js";
import type { Settings } from "../../src/day/settings.js";
import { duration, type JsonOption, print, printJson, table } from "../terminal/print.js";

const SPREADS = [
  ["A job's wait to start", "job_wait_seconds"],
  ["A task's wait", "task_wait_seconds"],
  ["From submission to a job's end", "turnaround_seconds"],
] as const;

export function simulate({ json, ...settings }: Settings & JsonOption): void {
  const report = simulateDay(settings);
  if (json) {
    const named = Object.entries(settings).map(([key, value]) => [key.replace(/[A-Z]/g, "_$&").toLowerCase(), value]);
    printJson({ settings: Object.fromEntries(named), ...report });
    return;
  }
  const { nodes, qpus, lanes, hours, seed } = settings;
  const row = (title: string, cell: (figures: Figures) => string | number) => [title, ...report.modes.map(cell)];
  const rows = [
    row("", ({ mode }) => mode.toUpperCase()),
    row("QPUs busy", (each) => `${each.qpu_busy_percent.toFixed(1)}%`),
    row(`Jobs finished in ${hours} h`, (each) => each.jobs_finished),
    ...SPREADS.flatMap(([title, key]) => [
      row(`${title}, median`, (each) => time(each[key].median)),
      row(`${title}, 95th percentile`, (each) => time(each[key].p95)),
    ]),
    row("Node-hours idle, waiting for a QPU", (each) => each.idle_node_hours.toFixed(1)),
  ];
  print(
    [
      `${plural(nodes, "node")} and ${plural(qpus, "QPU")} of ${plural(lanes, "lane")} for ${hours} h, with seed ${seed}: ` +
        `${plural(report.classical_jobs, "classical job")}, and ${plural(report.jobs, "job")} with QPUs.`,
      `Those ask for ${report.load_percent.toFixed(1)}% of the QPUs' time, in ${plural(report.tasks, "task")}.`,
      "",
      table(rows, [1, 2, 3]),
    ].join("\n"),
  );
}

function time(seconds: number | null): string {
  if (seconds === null) return "-";
  return seconds < 7200 ? duration(seconds) : `${(seconds / 3600).toFixed(1)} h`;
}
