/** Bars lie on their side, so that a label of any length can be read. */
import { axisName, number, rowLabels, scaleFor, whole } from "./axes.js";
import { type Bars, extentOf } from "./chart.js";
import { type Block, CHARACTER_WIDTH, element, INK, line, MARGIN, PALETTE, text, tip, WIDTH } from "./svg.js";

const THICKNESS = 14;
const PALE = "#8fc3e4";

export function drawBars({ bars, quantity, areCounts }: Bars): Block {
  const labels = rowLabels(
    bars.map(({ label }) => label),
    20,
  );
  const longest = bars.reduce((most, { words }) => Math.max(most, words.length), 0);
  const [left, right] = [labels.right, WIDTH - MARGIN - 12 - longest * CHARACTER_WIDTH];
  const scale = scaleFor([0, ...bars.flatMap(extentOf)], areCounts ? 1 : 0);
  const xOf = (value: number): number => left + scale.share(value) * (right - left);
  const bottom = bars.length * labels.rowHeight;

  const marks = scale.ticks.map((value) => ({ value, mark: areCounts ? whole(value) : number(value, 12) }));
  const isCrowded = marks.some(({ mark }) => (mark.length + 1) * CHARACTER_WIDTH * marks.length > right - left);
  const grid = marks.flatMap(({ value, mark }, at) => [
    line(xOf(value), 0, xOf(value), bottom + 4, { stroke: value === 0 ? INK.faint : INK.grid }),
    ...(isCrowded && at > 0 && at < marks.length - 1
      ? []
      : [text(xOf(value), bottom + 17, mark, { class: "tick", "text-anchor": "middle" })]),
  ]);
  const rows = bars.flatMap((bar, row) => {
    const y = (row + 0.5) * labels.rowHeight;
    const words = text(WIDTH - MARGIN, y + 4, bar.words, { "text-anchor": "end" });
    if (!Number.isFinite(bar.value)) return [words];
    const [x, width] = [xOf(Math.min(bar.value, 0)), Math.abs(xOf(bar.value) - xOf(0))];
    const box = { class: "bar", x, y: y - THICKNESS / 2, width, height: THICKNESS };
    const [from, to] = extentOf(bar).map(xOf) as [number, number];
    const error = [
      line(from, y, to, y, { class: "error", stroke: INK.text }),
      ...[from, to].map((end) => line(end, y - 4, end, y + 4, { stroke: INK.text })),
    ];
    const shape = element("rect", { ...box, fill: areCounts ? PALETTE[0] : PALE }, [tip(`${bar.label}: ${bar.words}`)]);
    return [shape, ...(to > from ? error : []), words];
  });
  const name = axisName(quantity, (left + right) / 2, bottom + 35);
  return { height: bottom + 44, parts: [...grid, ...labels.parts, ...rows, name] };
}
