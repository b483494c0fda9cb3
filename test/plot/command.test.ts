import { existsSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { example } from "../docs/pages.js";
import { BELL, FLIP } from "../support/payloads.js";
import { PYTHON } from "../support/processes.js";
import { startSite } from "../support/site.js";
import { barValues, charts, lineValues, parse, texts, words } from "./drawing.js";

test("qrun plot draws a run's folder or a sweep's, and its picture goes when the result does", async () => {
  const site = await startSite();
  const path = (name: string) => join(site.folder, name);
  const refusal = (message: string) => ({ code: 2, stderr: expect.stringContaining(message) });
  symlinkSync(join(PACKAGE_ROOT, "examples"), path("examples"));
  const PATH = `${dirname(PYTHON)}:${process.env.PATH}`;
  expect(await site.spawn("sh", ["-ec", example("qrun.md", "qrun plot out/")], { PATH }).done).toMatchObject({
    code: 0,
  });

  const svg = readFileSync(path("out/plot.svg"), "utf8");
  const [picture, { id }, [{ meas }]] = [parse(svg), site.read("out/task.json"), site.read("out/counts.json")];
  expect(texts(picture, "title")[0]).toBe("ghz.qasm on sim (simulated), 4,096 shots");
  expect(words(picture)).toContain(`Simulated: these numbers come from no QPU. Task ${id} ended on`);
  expect(barValues(charts(picture)[0]).map(Math.round)).toEqual([meas["000"], meas["111"]]);
  const elsewhen = { TZ: "Asia/Tokyo", LC_ALL: "de_DE.UTF-8" };
  expect((await site.start(["plot", "out", "-o", "-"], elsewhen).done).stdout).toBe(svg);

  symlinkSync(site.write("linked.svg", ""), path("link"));
  await site.qrun("plot", "out", "-o", "link");
  expect(readFileSync(path("linked.svg"), "utf8")).toBe(svg);

  await site.qrun("result", id, "out");
  expect(existsSync(path("out/plot.svg"))).toBe(true);
  await site.qrun("sample", "examples/ghz.qasm", "out");
  expect(existsSync(path("out/plot.svg"))).toBe(false);
  site.write("out/plot.svg", "<svg>mine</svg>");
  await site.qrun("result", id, "out");
  expect(await site.qrun("plot", "out")).toMatchObject(refusal("is not from `qrun plot`, and is kept"));
  expect(readFileSync(path("out/plot.svg"), "utf8")).toBe("<svg>mine</svg>");

  expect(await site.qrun("plot", "out", "-o", "out/result.json")).toMatchObject(refusal("a plot is SVG"));
  expect(await site.qrun("plot", "examples")).toMatchObject(refusal("Name the folder that `qrun sample`"));
  site.write("out/result.json", '{"results": [');
  expect(await site.qrun("plot", "out", "-o", "-")).toMatchObject(refusal(`\`qrun result ${id} out\` writes it again`));
  site.write("out/task.json", { ...site.read("out/task.json"), simulated: undefined });
  expect(await site.qrun("plot", "out", "-o", "-")).toMatchObject(refusal("is not a task's record"));

  mkdirSync(path("payloads"));
  site.write("payloads/p10.qasm", FLIP);
  site.write("payloads/p2.qasm", FLIP.replace("x $0;", "x $1;"));
  await site.qrun("sweep", "payloads", "run", "--local", "--num-shards", "1");
  await site.qrun("plot", "run");
  const [chart] = charts(parse(readFileSync(path("run/plot.svg"))));
  expect([texts(chart, "column"), lineValues(chart).flat().map(Math.round).join("")]).toEqual([["p2", "p10"], "0110"]);
  site.write("payloads/p3.qasm", BELL);
  await site.qrun("sweep", "payloads", "run", "--dry-run");
  expect(existsSync(path("run/plot.svg"))).toBe(false);
  expect(words(parse((await site.qrun("plot", "run", "-o", "-")).stdout))).toContain("no result: 1 of 3 payloads");
});
