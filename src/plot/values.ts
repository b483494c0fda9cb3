/** The charts for an Estimator's pubs. */
import { elements, type Nested } from "../result/decode.js";
import { number, whole } from "./axes.js";
import type { Bars, Chart, Point } from "./chart.js";
import { type Grid, gridOf, placeName, thinned } from "./grid.js";
import { PALETTE } from "./svg.js";

/** More values than this along one axis are taken for a sweep, as a result does not say which axes are observables. */
const MAX_SEPARATE = 8;
const MAX_BARS = 40;
const [MAX_LINE_POINTS, MAX_HEAT_COLUMNS, MAX_HEAT_ROWS] = [1000, 200, 64];
const QUANTITY = "expectation value";

export interface Values {
  readonly title: string;
  readonly evs: Nested<number>;
  readonly stds: Nested<number>;
}

/** The pubs of one value each share a chart. */
export function valuesCharts(pubs: readonly Values[], names: readonly string[] | undefined): Chart[] {
  const grids = pubs.map((pub) => ({ title: pub.title, grid: pointsOf(pub, names) }));
  const lone = grids.flatMap(({ title, grid }) =>
    grid.cells.length === 1 ? grid.cells.map(({ item }) => ({ ...item, label: title })) : [],
  );
  const shared = Array.from({ length: Math.ceil(lone.length / MAX_BARS) }, (_, at) =>
    barsOf("Pubs of one value", lone.slice(at * MAX_BARS, (at + 1) * MAX_BARS)),
  );
  return [...shared, ...grids.flatMap(({ title, grid }) => (grid.cells.length > 1 ? chartOf(title, grid) : []))];
}

function pointsOf({ evs, stds }: Values, names: readonly string[] | undefined): Grid<Point> {
  // In JSON, NaN becomes null or a word.
  const real = (given: unknown): number => (typeof given === "number" ? given : Number.NaN);
  const [grid, errors] = [gridOf(evs, names), elements(stds)];
  const cells = grid.cells.map(({ index, item }) => {
    const [value, error] = [real(item), real(errors.next().value?.[1])];
    return { index, item: { value, error, words: `${number(value)}${error > 0 ? ` ± ${number(error, 2)}` : ""}` } };
  });
  return { ...grid, cells };
}

function notesOn(points: readonly Point[], hasErrorBars: boolean): string[] {
  const odd = points.filter(({ value }) => !Number.isFinite(value)).length;
  const largest = points.reduce((most, { error = 0 }) => Math.max(most, error || 0), 0);
  const errors = hasErrorBars
    ? "An error bar is one standard error each way."
    : `The largest standard error is ${number(largest, 2)}.`;
  return [...(largest > 0 ? [errors] : []), ...(odd > 0 ? [`Not drawn, as they are no numbers: ${whole(odd)}.`] : [])];
}

function barsOf(title: string, bars: Bars["bars"]): Bars {
  return { kind: "bars", title, quantity: QUANTITY, bars, areCounts: false, notes: notesOn(bars, true) };
}

/** The longest axis runs across, and each place on the others is a line or a row. */
function chartOf(name: string, grid: Grid<Point>): Chart {
  const { shape, cells, names } = grid;
  const title = `${name}: ${shape.length > 1 ? shape.join(" × ") : whole(cells.length)} values`;
  const length = Math.max(...shape);
  const axis = shape.lastIndexOf(length);
  const isByName = names !== undefined && axis === 0;
  if (cells.length === length && length <= (isByName ? MAX_BARS : MAX_SEPARATE))
    return barsOf(
      title,
      cells.map(({ index, item }) => ({ ...item, label: placeName(grid, index) })),
    );

  const series = new Map<string, Point[]>();
  for (const { index, item } of cells) {
    const label = placeName(grid, index, axis);
    if (!series.has(label)) series.set(label, []);
    series.get(label)?.push(item);
  }
  const kind = series.size <= PALETTE.length ? "lines" : "heat";
  const places = Array.from({ length }, (_, at) => at);
  const across = thinned(places, kind === "lines" ? MAX_LINE_POINTS : MAX_HEAT_COLUMNS, "points");
  const down = thinned([...series], MAX_HEAT_ROWS, "rows");
  const rows = down.kept.map(([label, points]) => ({
    label: series.size > 1 ? label : "",
    points: across.kept.map((at) => points[at] ?? { value: Number.NaN, words: "missing" }),
  }));
  const shown = rows.flatMap(({ points }) => points);
  return {
    kind,
    title,
    quantity: QUANTITY,
    across: isByName ? "payload" : series.size > 1 ? "index at the colon" : "index",
    columns: across.kept.map((at) => (isByName ? (names[at] as string) : String(at))),
    rows,
    reach: [],
    notes: [...across.notes, ...down.notes, ...notesOn(shown, kind === "lines")],
  };
}
