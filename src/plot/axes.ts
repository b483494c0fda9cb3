/** Scales, their ticks, and the labels of rows and columns. */
import { CHARACTER_WIDTH, INK, LABEL, LINE_HEIGHT, line, MARGIN, type Markup, shortened, text } from "./svg.js";

const TICKS = 5;
const [LABEL_COLUMNS, LABEL_LINES] = [64, 4];
const COLUMN_LABEL = 18;

export interface Scale {
  readonly low: number;
  readonly high: number;
  readonly ticks: readonly number[];
  /** From 0 at `low` to 1 at `high`. */
  share(value: number): number;
}

/** One with round ends, which has room for all that is finite among these. */
export function scaleFor(values: readonly number[], leastStep = 0): Scale {
  const finite = values.filter(Number.isFinite);
  let [least, most] = [finite[0] ?? 0, finite[0] ?? 0];
  for (const value of finite) [least, most] = [Math.min(least, value), Math.max(most, value)];
  // Smaller differences are rounding noise.
  if (most - least < Math.max(1e-14, 1e-9 * Math.abs(most)))
    [least, most] = Math.abs(most) < 1e-14 ? [-1, 1] : [Math.min(least, 0), Math.max(most, 0)];
  const rough = Math.max((most - least) / TICKS, leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough * 0.999) ?? 10);
  const [first, last] = [Math.floor(least / step + 1e-6), Math.ceil(most / step - 1e-6)];
  const ticks = Array.from({ length: last - first + 1 }, (_, at) => Number(((first + at) * step).toPrecision(12)));
  const [low, high] = [first * step, last * step];
  return { low, high, ticks, share: (value) => (value - low) / (high - low) };
}

export function number(value: number, digits = 5): string {
  if (!Number.isFinite(value)) return String(value);
  const size = Math.abs(value);
  if (size < 1e-14) return "0";
  const rounded = Number(value.toPrecision(digits));
  return size < 1e-4 || size >= 1e10 ? rounded.toExponential() : String(rounded);
}

export const whole = (count: number): string => String(count).replace(/\B(?=(\d{3})+$)/g, ",");
export const percent = (part: number, total: number): string =>
  part < total && part / total > 0.999 ? "over 99.9%" : `${number((100 * part) / (total || 1), 3)}%`;

export interface RowLabels {
  /** Where what they label may begin. */
  readonly right: number;
  readonly rowHeight: number;
  readonly parts: readonly Markup[];
}

/** A long one, such as 100 bits, takes several lines of equal length. */
export function rowLabels(labels: readonly string[], leastHeight: number): RowLabels {
  const cut = labels.map((label) => [...shortened(label, LABEL_COLUMNS * LABEL_LINES)]);
  const longest = cut.reduce((most, { length }) => Math.max(most, length), 1);
  const lines = Math.ceil(longest / LABEL_COLUMNS);
  const columns = Math.ceil(longest / lines);
  const rowHeight = Math.max(leastHeight, lines * LINE_HEIGHT + (lines > 1 ? 8 : 0));
  const parts = cut.flatMap((characters, row) => {
    const own = Math.ceil(characters.length / columns);
    const top = (row + 0.5) * rowHeight - (own * LINE_HEIGHT) / 2 + 11.5;
    return Array.from({ length: own }, (_, at) => {
      const piece = characters.slice(at * columns, (at + 1) * columns).join("");
      return text(MARGIN, top + at * LINE_HEIGHT, piece, { class: "label", ...LABEL });
    });
  });
  return { right: Math.ceil(MARGIN + columns * CHARACTER_WIDTH + 12), rowHeight, parts };
}

/** Below columns of equal width between `left` and `right`: as many of their labels as fit, and the axis's name. */
export function columnLabels(labels: readonly string[], name: string, left: number, right: number, y: number) {
  const short = labels.map((label) => shortened(label, COLUMN_LABEL));
  const room = (short.reduce((most, { length }) => Math.max(most, length), 1) + 2) * CHARACTER_WIDTH;
  const width = (right - left) / labels.length;
  const stride = width >= room ? 1 : (scaleFor([0, (TICKS * room) / width], 1).ticks[1] as number);
  const parts = short.flatMap((label, at) => {
    const x = left + (at + 0.5) * width;
    if (at % stride !== 0 || x + room / 2 > right + MARGIN || x < room / 2) return [];
    return [
      line(x, y, x, y + 4, { stroke: INK.faint }),
      text(x, y + 17, label, { class: "column", "text-anchor": "middle", ...LABEL }),
    ];
  });
  return [...parts, axisName(name, (left + right) / 2, y + 35)];
}

export const axisName = (name: string, x: number, y: number): Markup =>
  text(x, y, name, { "text-anchor": "middle", fill: INK.faint });
