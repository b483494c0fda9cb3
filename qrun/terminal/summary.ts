/** A result for the eye. The files have all of it; this shows as much as fits a screen. */

import { totalOf } from "../../src/core/forms/form.js";
import { oneLine } from "../../src/core/harmless.js";
import { plural } from "../../src/core/wording.js";
import { commonestOf } from "../../src/result/commonest.js";
import { type Counts, elements, type Summary } from "../../src/result/decode.js";
import { table } from "./print.js";

const MAX_BARS = 16;
const MAX_HISTOGRAMS = 6;
const MAX_VALUES = 40;

export function renderSummary(summary: Summary, columns: number): string {
  if (summary.program === "estimator") return valueTable(summary.pubs);
  const { pubs, form } = summary;
  const place = (pub: number): string => (!form ? `pub ${pub}, ` : pubs.length > 1 ? `circuit ${pub}, ` : "");
  const all = pubs.flatMap((registers, pub) =>
    [...registers].flatMap(([register, nested]) =>
      [...elements(nested)].map(([index, counts]) => ({
        title: `${place(pub)}${oneLine(register)}${subscript(index)}`,
        counts,
      })),
    ),
  );
  const shown = all.slice(0, MAX_HISTOGRAMS).map(({ title, counts }) => histogram(title, counts, columns));
  return [
    ...shown,
    ...more(all.length - shown.length, "histogram", "counts.json"),
    ...(form ? [form.bitOrder] : []),
  ].join("\n\n");
}

function histogram(title: string, counts: Counts, columns: number): string {
  const [commonest, shots] = [commonestOf(counts, MAX_BARS), totalOf(counts)];
  const [widest = "", highest = 1] = commonest[0] ?? [];
  const room = Math.max(Math.min(columns - widest.length - String(highest).length - 15, 40), 8);
  const rows = commonest
    .sort(([one], [other]) => (one < other ? -1 : 1))
    .map(([bits, count]) => [
      `  ${bits}`,
      count,
      `${((100 * count) / shots).toFixed(1)}%`,
      bar((room * count) / highest),
    ]);
  const rest = more(counts.size - rows.length, "rarer outcome", "counts.json").map((line) => `  ${line}`);
  return [`${title}: ${plural(shots, "shot")}`, table(rows, [1, 2]), ...rest].join("\n");
}

function bar(length: number): string {
  const eighths = Math.max(Math.round(length * 8), 1);
  return "█".repeat(eighths >> 3) + (" ▏▎▍▌▋▊▉"[eighths & 7] ?? "");
}

function valueTable(pubs: Extract<Summary, { program: "estimator" }>["pubs"]): string {
  const rows = pubs.flatMap(({ evs, stds }, pub) => {
    const errors = [...elements(stds)];
    return [...elements(evs)].map(([index, value], at) => [
      `${pub}${subscript(index)}`,
      number(value),
      number(errors[at]?.[1] ?? Number.NaN),
    ]);
  });
  const shown = table([["pub", "value", "std error"], ...rows.slice(0, MAX_VALUES)], [1, 2]);
  return [shown, ...more(rows.length - MAX_VALUES, "value", "values.json")].join("\n");
}

function number(value: number): string {
  const size = Math.abs(value);
  // Below 1e-14 lies rounding noise, not a small value.
  if (size < 1e-14) return (0).toFixed(6);
  return size < 1e-4 ? value.toExponential(2) : value.toFixed(6);
}

function subscript(index: readonly number[]): string {
  return index.length > 0 ? `[${index.join(", ")}]` : "";
}

function more(count: number, noun: string, file: string): string[] {
  return count > 0 ? [`… and ${plural(count, noun)} more, in ${file}`] : [];
}
