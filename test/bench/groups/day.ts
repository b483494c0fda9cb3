/** A simulated day of 5,000 nodes and four QPUs, as `qrun admin simulate` gives it: each mode beside exclusive. */
import { type Figures, simulateDay } from "../../../src/day/report.js";
import { DEFAULTS } from "../../../src/day/settings.js";
import { sized } from "../rounds.js";
import type { Row } from "../row.js";

const FIGURES: [string, Row["unit"], (figures: Figures) => number][] = [
  ["QPUs busy", "%", (each) => each.qpu_busy_percent],
  ["Jobs finished in the day", "", (each) => each.jobs_finished],
  ["A job's median wait to start", "s", (each) => each.job_wait_seconds.median],
  ["A job's wait to start, 95th percentile", "s", (each) => each.job_wait_seconds.p95],
  ["A task's median wait", "s", (each) => each.task_wait_seconds.median],
  ["A task's wait, 95th percentile", "s", (each) => each.task_wait_seconds.p95],
  ["Node-hours idle while waiting for a QPU", "", (each) => each.idle_node_hours],
];

export async function run(): Promise<Row[]> {
  const { modes, load_percent } = simulateDay({ ...DEFAULTS, hours: sized(DEFAULTS.hours, 1) });
  if (modes.some((each) => each.qpu_busy_percent > load_percent + 1e-6))
    throw new Error("QPUs ran more than was asked");
  const exclusive = modes.find(({ mode }) => mode === "exclusive");
  const others = modes.filter((each) => each !== exclusive);
  return FIGURES.flatMap(([title, unit, of]) =>
    others.map((each) => {
      return {
        title: `${title}, ${each.mode}`,
        ours: of(each),
        peerTitle: "exclusive jobs",
        peer: of(exclusive),
        unit,
      };
    }),
  );
}
