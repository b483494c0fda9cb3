/** Rows as the cells of a table, and that table in the manual. */
import { type Row, shareOfTarget } from "./row.js";

export const HEADS = ["case", "ours", "beside", "its figure", "ratio", "target", "of the target"];

function rounded(value: number) {
  return Number(value.toPrecision(value >= 1000 ? 4 : 3)).toLocaleString("en", { maximumFractionDigits: 3 });
}

export function cells(row: Row) {
  const { title, ours, peerTitle, peer, unit, target } = row;
  if (![ours, peer].every(Number.isFinite)) throw new Error(`"${title}" has no figure: ${ours} beside ${peer}`);
  const figure = (value: number) => `${rounded(value)}${unit === "%" || unit === "" ? "" : " "}${unit}`;
  const ratio = ours > 0 && peer > 0 ? `${rounded(ours / peer)}x` : "";
  const share = target ? shareOfTarget(row, target) : 0;
  // Rounded up, so that a near miss never shows as 100%.
  const verdict = target ? [`${target.text}${share <= 1 ? "" : ", missed"}`, `${Math.ceil(100 * share)}%`] : ["", ""];
  return [title, figure(ours), peerTitle, figure(peer), ratio, ...verdict];
}

const tableOf = (group: string) => new RegExp(`(^## \`${group}\`.*\\n(?:(?![|#]).*\\n)*)((?:\\|.*\\n)+)`, "m");

/** The cells below the heads of the first table in a group's section. */
export function readTable(page: string, group: string) {
  const [, , table] = tableOf(group).exec(page) ?? [];
  if (!table) throw new Error(`the page has no section "## \`${group}\`" with a table`);
  const lines = table.trimEnd().split("\n").slice(2);
  return lines.map((line) =>
    line
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );
}

export function withTable(page: string, group: string, rows: string[][]) {
  readTable(page, group);
  const widths = HEADS.map((head, at) => Math.max(head.length, ...rows.map((row) => row[at].length)));
  const all = [HEADS, widths.map((width) => "-".repeat(width)), ...rows];
  const lines = all.map((row) => `| ${row.map((cell, at) => cell.padEnd(widths[at])).join(" | ")} |\n`);
  return page.replace(tableOf(group), (_, head) => head + lines.join(""));
}
