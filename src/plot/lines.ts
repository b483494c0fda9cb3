import { columnLabels, number, scaleFor } from "./axes.js";
import { extentOf, type Table } from "./chart.js";
import * as svg from "./svg.js";

const { CHARACTER_WIDTH, element, INK, LABEL, line, MARGIN, PALETTE, text, tip, WIDTH } = svg;

const HEIGHT = 260;
/** So that colour is not all that tells lines apart. */
const DASHES = [undefined, "7 3", "2 3", "9 3 2 3", "13 4", "4 4"];

export function drawLines(chart: Table): svg.Block {
  const { rows, columns } = chart;
  const scale = scaleFor([...chart.reach, ...rows.flatMap(({ points }) => points.flatMap(extentOf))]);
  const longest = Math.max(...scale.ticks.map((value) => number(value, 12).length));
  const [left, right] = [MARGIN + 28 + longest * CHARACTER_WIDTH, WIDTH - MARGIN];
  const step = (right - left) / columns.length;
  const xOf = (column: number): number => left + (column + 0.5) * step;
  const yOf = (value: number): number => 8 + (1 - scale.share(value)) * (HEIGHT - 8);

  const grid = scale.ticks.flatMap((value) => [
    line(left, yOf(value), right, yOf(value), { stroke: value === 0 ? INK.faint : INK.grid }),
    text(left - 6, yOf(value), number(value, 12), { class: "tick", "text-anchor": "end", dy: 4 }),
  ]);
  const series = rows.map(({ label, points }, row) => {
    const colour = PALETTE[row];
    // A value that is no number leaves a gap.
    const path = points.map(({ value }, at) => {
      if (!Number.isFinite(value)) return "";
      return `${Number.isFinite(points[at - 1]?.value) ? "L" : "M"}${xOf(at).toFixed(2)} ${yOf(value).toFixed(2)}`;
    });
    const marks = points.flatMap((point, at) => {
      if (!Number.isFinite(point.value)) return [];
      const [x, [low, high]] = [xOf(at), extentOf(point)];
      const words = tip(`${label} at ${columns[at]}: ${point.words}`.replace(/^ /, ""));
      return [
        ...(high > low ? [line(x, yOf(low), x, yOf(high), { class: "error", stroke: colour })] : []),
        element("circle", { cx: x, cy: yOf(point.value), r: step < 6 ? 1.5 : 2.5, fill: colour }, [words]),
      ];
    });
    const joined = chart.kind === "lines" ? [element("path", { d: path.join(""), fill: "none", ...penOf(row) })] : [];
    return element("g", { class: "series" }, [...joined, ...marks]);
  });
  const upright = { "text-anchor": "middle", fill: INK.faint, transform: "rotate(-90)" };
  const names = [
    text(-HEIGHT / 2, MARGIN + 10, chart.quantity, upright),
    ...columnLabels(columns, chart.across, left, right, HEIGHT),
  ];
  return svg.stacked([legend(chart, left), { height: HEIGHT + 44, parts: [...grid, ...series, ...names] }]);
}

const penOf = (row: number) => ({ stroke: PALETTE[row], "stroke-width": 1.5, "stroke-dasharray": DASHES[row] });

function legend({ rows }: Table, left: number): svg.Block {
  let [x, y] = [left, 10];
  const parts = rows.flatMap(({ label }, row) => {
    if (!label) return [];
    const short = svg.shortened(label, 64);
    const width = 56 + short.length * CHARACTER_WIDTH;
    if (x > left && x + width > WIDTH) [x, y] = [left, y + 18];
    x += width;
    return [line(x - width, y, x - width + 30, y, penOf(row)), text(x - width + 36, y + 4, short, LABEL)];
  });
  return { height: parts.length > 0 ? y + 12 : 0, parts };
}
