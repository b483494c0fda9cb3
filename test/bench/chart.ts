/** The manual's chart, drawn from its tables: a bar for each target. */
import { readTable } from "./report.js";

const [LABELS, FULL, LINE, TOP] = [740, 130, 17, 44];
/** A longer bar is cut off. */
const MAX_PERCENT = 200;
const [MET, MISSED] = ["#2b7bba", "#d9541e"];

const escaped = (text: string) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`).replaceAll("`", "");

export function drawChart(page: string) {
  const groups = [...page.matchAll(/^## `([\w-]+)`/gm)].map(([, name]) => name);
  const bars = groups.flatMap((group) =>
    readTable(page, group)
      .filter((row) => row[6])
      .map(([title, , peer, , , target, share], at) => ({
        group: at === 0 ? group : "",
        label: `${title}: ${target.replace(", missed", "")}${target.startsWith("at ") ? "" : ` (${peer})`}`,
        percent: Number.parseInt(share, 10),
      })),
  );
  const [width, height] = [LABELS + (FULL * MAX_PERCENT) / 100 + 56, TOP + bars.length * LINE + 12];
  const lines = bars.flatMap(({ group, label, percent }, at) => {
    const [y, length] = [TOP + at * LINE, Math.max((FULL * Math.min(percent, MAX_PERCENT)) / 100, 1)];
    return [
      ...(group ? [`<path d="M8 ${y - 2}H${width - 8}" stroke="#ddd"/>`] : []),
      ...(group ? [`<text x="8" y="${y + 11}" font-weight="bold">${group}</text>`] : []),
      `<text x="${LABELS - 8}" y="${y + 11}" text-anchor="end">${escaped(label)}</text>`,
      `<rect x="${LABELS}" y="${y + 1}" width="${length}" height="11" fill="${percent <= 100 ? MET : MISSED}"/>`,
      `<text x="${LABELS + Math.max(length, FULL) + 6}" y="${y + 11}">${percent}%</text>`,
    ];
  });
  return `${[
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="11">`,
    "<title>Each figure as a share of what its target allows</title>",
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    '<text x="8" y="22" font-size="14" font-weight="bold">Each figure as a share of what its target allows. Shorter is better.</text>',
    ...lines,
    `<path d="M${LABELS + FULL} ${TOP - 8}V${height - 10}" stroke="#000"/>`,
    `<text x="${LABELS + FULL}" y="${TOP - 12}" text-anchor="middle">the target</text>`,
    "</svg>",
  ].join("\n")}\n`;
}
