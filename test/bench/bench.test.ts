/** The benchmarks run, and the manual has each of them. Nothing here looks at a figure's size. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { Account } from "../support/site.js";
import { drawChart } from "./chart.js";
import { CHART, GROUPS, loadGroup, PAGE } from "./groups.js";
import { cells, readTable, withTable } from "./report.js";
import { atLeast, faster, within } from "./row.js";

vi.hoisted(() => process.argv.push("--smoke"));

test.for(GROUPS)("the group %s gives a figure for each case and its peer", async (name, { skip }) => {
  const { run, obstacle } = await loadGroup(name);
  const reason = obstacle?.();
  if (reason) skip(reason);
  const rows = await run();
  expect(rows.length).toBeGreaterThan(0);
  for (const row of rows) expect([row.ours, row.peer].every(Number.isFinite), row.title).toBe(true);
});

test("the command prints a group's table, and names the groups to one who asks for another", async () => {
  const main = [join(PACKAGE_ROOT, "node_modules", ".bin", "tsx"), join(import.meta.dirname, "main.ts"), "--smoke"];
  const bench = (name: string) => new Account().spawn(process.execPath, [...main, name]).done;
  expect(await bench("day")).toMatchObject({ code: 0, stdout: expect.stringMatching(/^day\ncase +ours.*\n.*\dx/m) });
  expect(await bench("lop")).toMatchObject({ code: 2, stderr: expect.stringMatching(/no group "lop"[\s\S]*\|loop\|/) });
});

test("a target is met up to its bound, from above or below", () => {
  const verdict = (ours, target) => cells({ title: "", ours, peerTitle: "", peer: 100, unit: "ms", target }).slice(4);
  expect(verdict(150, within(1.5))).toEqual(["1.5x", "within 1.5x", "100%"]);
  expect(verdict(150.1, within(1.5))).toEqual(["1.5x", "within 1.5x, missed", "101%"]);
  expect(verdict(20, faster(10))).toEqual(["0.2x", "10x faster, missed", "200%"]);
  expect(verdict(97.9, atLeast(98, "%"))).toEqual(["0.979x", "at least 98%, missed", "101%"]);
  expect(() => verdict(Number.NaN, within(2))).toThrow("has no figure");
});

test("recording a group replaces its table, and nothing else", () => {
  const page = "## `a`: one\n\nWords.\n\n| x |\n| - |\n| 1 |\n\nMore.\n\n## `b`\n\n## `c`\n\n| y |\n| - |\n| 2 |\n";
  const row = ["$& case", "1", "peer", "2", "0.5x", "", ""];
  const recorded = withTable(page, "a", [row]);
  expect([readTable(recorded, "a"), readTable(recorded, "c")]).toEqual([[row], [["2"]]]);
  expect(recorded.replace(/^\|.*\n/gm, "")).toBe(page.replace(/^\|.*\n/gm, ""));
  expect(() => withTable(page, "b", [row])).toThrow("no section");
});

test("the manual has figures for every group, and its chart shows those", () => {
  const page = readFileSync(PAGE, "utf8");
  for (const name of GROUPS) expect(readTable(page, name).length, name).toBeGreaterThan(0);
  expect(readFileSync(CHART, "utf8")).toBe(drawChart(page));
});
