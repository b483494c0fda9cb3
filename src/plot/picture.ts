/** A whole SVG file. It needs no other file, has no script, and depends on nothing but the results. */
import { totalOf } from "../core/forms/form.js";
import { elements } from "../result/decode.js";
import { PLOT_MARK } from "../result/plot-file.js";
import { whole } from "./axes.js";
import { drawBars } from "./bars.js";
import type { Chart } from "./chart.js";
import { type Choice, chartsFor } from "./charts.js";
import { shotsText } from "./counts.js";
import { drawHeat } from "./heat.js";
import { drawLines } from "./lines.js";
import type { Result, Source } from "./source.js";
import { type Block, element, INK, MARGIN, paragraph, shortened, stacked, tip, WIDTH } from "./svg.js";

const BOLD = { "font-weight": "bold" };
const gap = (height: number): Block => ({ height, parts: [] });
const distinct = <T>(all: readonly T[]): T[] => [...new Set(all)];

export interface Picture {
  readonly svg: string;
  readonly title: string;
}

export function drawPicture(source: Source, choice: Choice): Picture {
  const { charts, notes } = chartsFor(source.results, choice);
  const title = titleOf(source);
  const orders = source.results.flatMap(({ summary }) =>
    summary.program === "sampler" ? (summary.form?.bitOrder ?? "Bit 0 is the rightmost.") : [],
  );
  const chosen = choice.pub ? [`Only pub ${distinct(choice.pub).join(", ")} is drawn.`] : [];
  const about = [origin(source), ...distinct(orders), ...chosen, ...source.notes, ...notes].join(" ");
  const isSimulated = source.results.some(({ task }) => task.simulated);
  const { height, parts } = stacked([
    gap(MARGIN - 6),
    paragraph(title, 17, BOLD),
    ...(isSimulated ? [paragraph(simulatedText(source), 13, { fill: INK.warning, ...BOLD })] : []),
    paragraph(about),
    ...charts.map(drawChart),
    gap(MARGIN - 8),
  ]);
  const root = {
    xmlns: "http://www.w3.org/2000/svg",
    [PLOT_MARK]: source.isSweep ? "sweep" : shortened(source.results[0]?.task.id ?? "", 128),
    width: WIDTH,
    height,
    viewBox: `0 0 ${WIDTH} ${height}`,
    role: "graphics-document",
    lang: "en",
    "font-family": "Helvetica, Arial, sans-serif",
    "font-size": 12,
    fill: INK.text,
  };
  const paper = element("rect", { width: WIDTH, height, fill: "#ffffff" });
  return { title, svg: `${element("svg", root, [tip(title), element("desc", {}, [about]), paper, ...parts]).xml}\n` };
}

function drawChart(chart: Chart): Block {
  const body = chart.kind === "bars" ? drawBars(chart) : chart.kind === "heat" ? drawHeat(chart) : drawLines(chart);
  const { height, parts } = stacked([
    gap(20),
    paragraph(shortened(chart.title, 200), 14, BOLD),
    gap(4),
    body,
    paragraph(chart.notes.join(" ")),
  ]);
  return { height, parts: [element("g", { class: chart.kind, role: "group", "aria-label": chart.title }, parts)] };
}

function titleOf({ results, isSweep }: Source): string {
  const places = distinct(results.map(({ task }) => `${task.resource}${task.simulated ? " (simulated)" : ""}`));
  const shots = results.reduce((sum, result) => sum + shotsOf(result), 0);
  const file = results[0]?.task.source?.name;
  const payloads = `${whole(results.length)} payload${results.length === 1 ? "" : "s"}`;
  const kind = results[0]?.summary.program === "estimator" ? "Expectation values" : "Counts";
  const what = isSweep ? `A sweep of ${payloads}` : typeof file === "string" ? shortened(file, 60) : kind;
  return `${what} on ${places.join(", ")}${shots > 0 ? `, ${shotsText(shots)}` : ""}`;
}

/** Of all pubs and points. A pub's registers share its shots. */
function shotsOf({ task, summary }: Result): number {
  if (summary.program === "estimator") return Number(task.usage?.shots) || 0;
  let shots = 0;
  for (const [first] of summary.pubs.map((registers) => [...registers.values()]))
    for (const [, counts] of first ? elements(first) : []) shots += totalOf(counts);
  return shots;
}

function simulatedText({ results }: Source): string {
  const count = results.filter(({ task }) => task.simulated).length;
  if (count === results.length) return "Simulated: these numbers come from no QPU.";
  return `Partly simulated: ${whole(count)} of these ${whole(results.length)} results come from no QPU.`;
}

function origin({ results, isSweep }: Source): string {
  const last = results
    .map(({ task }) => String(task.finished_at))
    .filter((time) => /^\d{4}-\d\d-\d\dT/.test(time))
    .sort()
    .at(-1);
  const ended = last ? ` ended on ${last.slice(0, 10)} at ${last.slice(11, 19)} UTC` : "";
  return isSweep ? (last ? `The last task${ended}.` : "") : `Task ${results[0]?.task.id}${ended}.`;
}
