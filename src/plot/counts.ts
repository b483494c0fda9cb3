/** The charts for one register of a Sampler's pub. */
import { totalOf } from "../core/forms/form.js";
import { commonestOf } from "../result/commonest.js";
import type { Counts } from "../result/decode.js";
import { percent, whole } from "./axes.js";
import type { Chart } from "./chart.js";
import { type Grid, placeName, thinned } from "./grid.js";
import { PALETTE } from "./svg.js";

const MAX_POINTS = 200;
const MAX_LEGEND_BITS = 16;
/** Of all outcomes' bits together. To add up more would take many seconds. */
const MAX_BITS_READ = 2e8;

export interface CountsOptions {
  /** The most outcomes in a chart. */
  readonly top: number;
  /** A vendor's bit strings begin with the first qubit, and Qiskit's end with it. */
  readonly startsLeft: boolean;
}

const inOrder = ([one]: [string, number], [other]: [string, number]): number => (one < other ? -1 : 1);
const sum = (numbers: readonly number[]): number => numbers.reduce((total, each) => total + each, 0);
export const shotsText = (shots: number): string => `${whole(shots)} shot${shots === 1 ? "" : "s"}`;

export function countsCharts(title: string, grid: Grid<Counts>, options: CountsOptions): Chart[] {
  const [only, second] = grid.cells;
  if (!only) return [];
  if (second) return [overPoints(title, grid, options)];
  return histogram(`${title} ${placeName(grid, only.index)}`.trim(), only.item, options);
}

function histogram(title: string, counts: Counts, options: CountsOptions): Chart[] {
  const [commonest, shots] = [commonestOf(counts, options.top), totalOf(counts)];
  const [[{ length: width } = "", highest] = [], others] = [commonest[0], counts.size - commonest.length];
  const rest = shots - sum(commonest.map(([, count]) => count));
  const which = highest === 1 ? "No outcome came up twice. Shown are the first" : "Shown are the commonest";
  const note =
    `${which} ${commonest.length} of ${whole(counts.size)} outcomes. ` +
    `Left out: ${whole(others)}, with ${shotsText(rest)} (${percent(rest, shots)}).`;
  const bars = commonest
    .sort(inOrder)
    .map(([label, value]) => ({ label, value, words: `${whole(value)} (${percent(value, shots)})` }));
  const notes = others > 0 ? [note] : [];
  return [
    { kind: "bars", title: `${title}: ${shotsText(shots)}`, quantity: "shots", bars, areCounts: true, notes },
    // Where the bars show little of the whole, this still shows every shot.
    ...(2 * rest > shots && counts.size * width <= MAX_BITS_READ ? [byBit(title, counts, width, options)] : []),
  ];
}

function byBit(title: string, counts: Counts, width: number, { startsLeft }: CountsOptions): Chart {
  const [ones, shots] = [new Array<number>(width).fill(0), totalOf(counts)];
  for (const [bits, count] of counts)
    for (let at = 0; at < width; at++)
      if (bits[at] === "1") (ones[startsLeft ? at : width - 1 - at] as number) += count;
  const points = ones.map((count) => ({ value: count / shots, words: percent(count, shots) }));
  return {
    kind: "dots",
    title: `${title}: how often each bit was 1`,
    quantity: "share of all shots",
    across: `bit, from the ${startsLeft ? "left" : "right"}`,
    columns: ones.map((_, bit) => String(bit)),
    rows: [{ label: "", points }],
    reach: [0, 1],
    notes: [],
  };
}

/** How each outcome's share changes over a sweep. */
function overPoints(title: string, grid: Grid<Counts>, { top }: CountsOptions): Chart {
  const { kept, notes } = thinned(grid.cells, MAX_POINTS, "points");
  const candidates = new Set(kept.flatMap(({ item }) => commonestOf(item, top).map(([bits]) => bits)));
  const totals = new Map<string, number>();
  const columns = kept.map(({ item }) => {
    const found = new Map<string, number>();
    for (const [bits, count] of item) if (candidates.has(bits)) found.set(bits, count);
    for (const [bits, count] of found) totals.set(bits, (totals.get(bits) ?? 0) + count);
    return { found, shots: totalOf(item) };
  });
  const shown = commonestOf(new Map([...totals].sort(inOrder)), top).sort(inOrder);
  const allShots = sum(columns.map(({ shots }) => shots));
  const rest = allShots - sum(shown.map(([, count]) => count));
  if (rest > 0)
    notes.push(`Shown are ${shown.length} common outcomes. The others have ${percent(rest, allShots)} of the shots.`);

  const rows = shown.map(([label]) => ({
    label,
    points: columns.map(({ found, shots }) => {
      const count = found.get(label) ?? 0;
      return { value: count / shots, words: `${whole(count)} (${percent(count, shots)})` };
    }),
  }));
  // A line would jump back at the end of each row of a grid.
  const isLine = grid.shape.filter((length) => length > 1).length === 1;
  const isFew = rows.length <= PALETTE.length && shown.every(([bits]) => bits.length <= MAX_LEGEND_BITS);
  const isEven = columns.every(({ shots }) => shots === columns[0]?.shots);
  const each = isEven ? ` of ${shotsText(columns[0]?.shots ?? 0)}` : "";
  const noun = grid.names?.length === grid.cells.length ? "payload" : "point";
  return {
    kind: isLine && isFew ? "lines" : "heat",
    title: `${title}: ${whole(grid.cells.length)} ${noun}s${each}`,
    quantity: `share of the ${noun}'s shots`,
    across: noun,
    columns: kept.map(({ index }) => (grid.names || index.length > 1 ? placeName(grid, index) : String(index[0]))),
    rows,
    reach: [0],
    notes,
  };
}
