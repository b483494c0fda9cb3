import { axisName, columnLabels, number, rowLabels, scaleFor } from "./axes.js";
import type { Table } from "./chart.js";
import { type Block, element, INK, MARGIN, text, tip, WIDTH } from "./svg.js";

const [WHITE, BLUE, RED] = [
  [247, 247, 247],
  [5, 69, 130],
  [170, 55, 0],
] as const;
const NO_NUMBER = "#888888";
const [KEY_WIDTH, KEY_STEPS] = [300, 50];

export function drawHeat({ rows, columns, across, quantity, reach }: Table): Block {
  const { low, high } = scaleFor([...reach, ...rows.flatMap(({ points }) => points.map(({ value }) => value))]);
  // White is 0, or the end that is nearest to it. Blue lies above and red below, at one rate.
  const white = Math.min(Math.max(0, low), high);
  const colourOf = (value: number): string => {
    if (!Number.isFinite(value)) return NO_NUMBER;
    const [end, depth] = [value < white ? RED : BLUE, Math.abs(value - white) / Math.max(high - white, white - low)];
    const channels = WHITE.map((from, at) => Math.round(from + ((end[at] as number) - from) * depth));
    return `#${Buffer.from(channels).toString("hex")}`;
  };

  const {
    right: left,
    rowHeight: height,
    parts: labels,
  } = rowLabels(
    rows.map(({ label }) => label),
    16,
  );
  const [right, bottom] = [WIDTH - MARGIN, rows.length * height];
  const width = (right - left) / columns.length;
  const cells = rows.flatMap(({ label, points }, row) =>
    points.map(({ value, words }, at) =>
      element("rect", { class: "cell", x: left + at * width, y: row * height, width, height, fill: colourOf(value) }, [
        // A long label is beside the row, and would make up most of the file.
        tip(`${label.length > 32 ? "" : `${label} `}at ${columns[at]}: ${words}`),
      ]),
    ),
  );

  const [keyLeft, keyTop] = [(WIDTH - KEY_WIDTH) / 2, bottom + 48];
  const key = Array.from({ length: KEY_STEPS }, (_, at) => {
    const place = { x: keyLeft + (at * KEY_WIDTH) / KEY_STEPS, y: keyTop, width: KEY_WIDTH / KEY_STEPS, height: 10 };
    return element("rect", { class: "key", ...place, fill: colourOf(low + ((high - low) * at) / (KEY_STEPS - 1)) });
  });
  const parts = [
    ...labels,
    element("g", { "shape-rendering": "crispEdges" }, [...cells, ...key]),
    element("rect", { x: left, y: 0, width: right - left, height: bottom, fill: "none", stroke: INK.grid }),
    ...columnLabels(columns, across, left, right, bottom),
    text(keyLeft - 6, keyTop + 9, number(low, 12), { class: "tick", "text-anchor": "end" }),
    text(keyLeft + KEY_WIDTH + 6, keyTop + 9, number(high, 12), { class: "tick" }),
    axisName(quantity, WIDTH / 2, keyTop + 26),
  ];
  return { height: keyTop + 34, parts };
}
