/** What a reader takes from a picture's geometry is what the result holds. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { scaleFor } from "../../src/plot/axes.js";
import { drawPicture } from "../../src/plot/picture.js";
import { commonestOf } from "../../src/result/commonest.js";
import { summarize } from "../../src/result/decode.js";
import { AWKWARD, AWKWARD_BY_KIND, AWKWARD_IN_JSON, OBEYED } from "../fuzz/awkward.js";
import { runs } from "../fuzz/runs.js";
import { all, barValues, below, cellValues, charts, lineValues, parse, reading, texts, words } from "./drawing.js";

const TASK = { id: "t1", resource: "fez", simulated: false, finished_at: "2026-01-31T14:05:09.000Z" };
const range = (length: number) => Array.from({ length }, (_, at) => at);
const near = (values: number[], digits = 2) => values.map((value) => expect.closeTo(value, digits));

const resultOf = (program, json, task = {}) => ({
  task: { ...TASK, program, ...task },
  summary: summarize(Buffer.from(JSON.stringify(json)), program),
});
const ibm = (program: string, pubs: object[], task = {}) =>
  resultOf(program, { results: pubs.map((data) => ({ data })) }, task);
const samples = (counts: Record<string, number>) =>
  Object.entries(counts).flatMap(([bits, count]) => Array(count).fill(`0x${BigInt(`0b${bits}`).toString(16)}`));
const register = (num_bits: number, shots: unknown[]) => ({ samples: shots, num_bits });
const draw = (result, choice = {}) =>
  parse(
    drawPicture({ results: [result].flat(), isSweep: Array.isArray(result), notes: [] }, { top: 32, ...choice }).svg,
  );

test("each pub and register has a histogram, whose bars end at their counts", () => {
  const first = { a: register(2, samples({ "00": 507, "01": 3, "11": 514 })), b: register(1, samples({ 1: 1024 })) };
  const result = ibm("sampler", [first, { a: register(1, samples({ 0: 1, 1: 2 })) }]);
  const picture = draw(result);
  expect(texts(picture, "title")[0]).toBe("Counts on fez, 1,027 shots");
  expect(words(picture)).not.toMatch(/simulated|left out/i);
  expect(charts(picture).map((chart) => [chart["aria-label"], texts(chart, "label"), barValues(chart)])).toEqual([
    ["pub 0, a: 1,024 shots", ["00", "01", "11"], near([507, 3, 514], 1)],
    ["pub 0, b: 1,024 shots", ["1"], near([1024], 1)],
    ["pub 1, a: 3 shots", ["0", "1"], near([1, 2])],
  ]);
  const chosen = draw(result, { pub: [0], top: 2 });
  expect(charts(chosen).map((chart) => texts(chart, "label"))).toEqual([["00", "11"], ["1"]]);
  expect(words(chosen)).toMatch(/Only pub 0 .*commonest 2 of 3 outcomes. Left out: 1, with 3 shots \(0.293%\)/);
  expect(() => draw(result, { pub: [2] })).toThrow("there is no pub 2: the result has 2 pubs");
  expect(() => draw(ibm("sampler", [{}]))).toThrow("nothing to draw");
});

test("outcomes of 100 bits are written out whole, and each bit's share counts every shot", () => {
  const outcomes = range(200).map((shot) => `1${shot.toString(2).padStart(97, "0")}0${+(shot < 50)}`);
  const counts = Object.fromEntries(outcomes.map((bits) => [bits, 1]));
  const [bars, bits] = charts(draw(ibm("sampler", [{ c: register(100, samples(counts)) }])));
  expect(texts(bars, "label").join("")).toBe(outcomes.slice(0, 32).join(""));
  const [label] = all(bars, "label");
  expect(Number(label.x) + label.text.length * 7.3).toBeLessThan(Number(all(bars, "bar")[0].x));
  expect(words(bars)).toMatch(/No outcome came up twice.* 32 of 200 outcomes. Left out: 168, with 168 shots \(84%\)/);
  const [shares] = lineValues(bits);
  expect([shares.length, shares[0], shares[1], shares[2], shares[99]]).toEqual(near([100, 0.25, 0, 0.5, 1]));
});

test("Pulser's and IQM's results keep their vendor's order of bits, and say so", () => {
  const atoms = draw(resultOf("pulser", { counter: { 100: 4, 101: 3, 110: 3 } }), { top: 1 });
  expect(words(atoms)).toMatch(/leftmost bit is the register's first atom.*bit, from the left/);
  expect(lineValues(charts(atoms)[1])).toEqual([near([1, 0.3, 0.3])]);
  const [chart] = charts(draw(resultOf("iqm", { measurements: [{ m: [[1], [1], [0]], n: [[0], [0], [0]] }] })));
  expect([chart["aria-label"], texts(chart, "label"), barValues(chart)]).toEqual([
    "circuit 0, m,n: 3 shots",
    ["00", "10"],
    near([1, 2]),
  ]);
});

test("a Sampler's sweep is a line for each of a few outcomes, and otherwise a heat map", () => {
  const line = range(5).map((at) => samples({ 0: 8 - 2 * at, 1: 2 * at }));
  const grid = [0, 1].map((row) => range(3).map((at) => samples({ 0: 4 - at - row, 1: at + row })));
  const long = range(450).map((at) => samples({ [(at % 8).toString(2)]: 1 }));
  const pubs = [register(1, line), register(1, grid), register(3, long)].map((c) => ({ c }));
  const [lines, heat, thin] = charts(draw(ibm("sampler", pubs), { top: 7 }));
  expect(lineValues(lines)).toEqual([near([1, 0.75, 0.5, 0.25, 0]), near([0, 0.25, 0.5, 0.75, 1])]);
  expect(cellValues(heat).slice(6)).toEqual(near([0, 0.25, 0.5, 0.25, 0.5, 0.75], 1));
  expect(texts(heat, "column")).toEqual(["[0, 0]", "[0, 1]", "[0, 2]", "[1, 0]", "[1, 1]", "[1, 2]"]);
  expect(words(thin)).toMatch(/Of 450 points, one in 3 is shown. Shown are 7 common outcomes. The others have 12% of/);
});

test("expectation values are bars, lines or a heat map by their shape, with their errors", () => {
  const waves = range(12).map((at) => [Math.cos(at / 2), Math.sin(at / 2)]);
  const field = range(8).map((row) => range(10).map((at) => (row - at) / 10));
  const picture = draw(
    ibm("estimator", [
      { evs: -0.75, stds: 0.1 },
      { evs: [0.5, null, -2], stds: [0, null, 0.25] },
      { evs: 0.25, stds: 0.05 },
      { evs: waves, stds: waves.map(() => [0.1, 0.2]) },
      { evs: field, stds: field.map((row) => row.map(() => 0.03)) },
    ]),
  );
  const [lone, list, lines, heat] = charts(picture);
  const errors = (chart, axis: "x" | "y") =>
    all(chart, "error").flatMap((bar) => [1, 2].map((end) => reading(chart, axis)(bar[axis + end])));
  expect([texts(lone, "label"), barValues(lone)]).toEqual([["pub 0", "pub 2"], near([-0.75, 0.25])]);
  expect(errors(lone, "x")).toEqual(near([-0.85, -0.65, 0.2, 0.3]));
  expect([barValues(list), errors(list, "x")]).toEqual([near([0.5, -2]), near([-2.25, -1.75])]);
  expect(words(list)).toContain("Not drawn, as they are no numbers: 1.");
  expect(lineValues(lines)).toEqual([0, 1].map((axis) => near(waves.map((point) => point[axis]))));
  expect(errors(lines, "y").slice(24, 26)).toEqual(near([-0.2, 0.2]));
  const joints = [...String(all(lines, "path")[0].d).matchAll(/[ML]\S+ ([\d.]+)/g)].map(([, y]) => y);
  expect(joints.map(reading(lines, "y"))).toEqual(near(lineValues(lines)[0]));
  expect(words(lines)).toContain("[:, 0] [:, 1]");
  expect(cellValues(heat)).toEqual(near(field.flat(), 1));
  expect(words(heat)).toContain("The largest standard error is 0.03.");
});

test("a sweep's payloads share a chart where they are alike, and one simulated result marks the picture", () => {
  const results = [-1, 0.5, [1, 2]].map((evs, at) => ({
    ...ibm("estimator", [{ evs, stds: evs }], at === 1 ? { resource: "sim", simulated: true } : {}),
    name: `p${at}`,
  }));
  const picture = draw(results);
  expect(words(picture)).toMatch(/^A sweep of 3 payloads on fez, sim \(simulated\) Partly simulated: 1 of these 3/);
  expect(charts(picture).map((chart) => [chart["aria-label"], texts(chart, "label"), barValues(chart)])).toEqual([
    ["pub 0: 2 values", ["p0", "p1"], near([-1, 0.5])],
    ["p2, pub 0: 2 values", ["[0]", "[1]"], near([1, 2])],
  ]);
});

test("names stay text, and charts that are left out are counted", () => {
  const names = [...AWKWARD, ...AWKWARD_IN_JSON, "\uffff"];
  const results = names.map((name) => {
    const task = { id: name, resource: name, source: { name } };
    return { ...ibm("sampler", [{ [name]: register(1, ["0x1"]) }], task), name };
  });
  const some = range(Math.ceil(names.length / 24)).map((at) => draw(results.slice(24 * at, 24 * at + 24)));
  const pictures = [...some, draw(results.find(({ name }) => name.startsWith('"><img')))];
  const nodes = pictures.flatMap((picture) => [picture, ...below(picture)]);
  expect([...new Set(nodes.map(({ tag }) => tag))].sort().join(" ")).toBe("desc g line rect svg text title");
  expect(nodes.filter((node) => OBEYED.test(node.text) || "onerror" in node)).toEqual([]);
  const titles = pictures.flatMap(charts).map((chart) => chart["aria-label"]);
  for (const name of [...AWKWARD_BY_KIND.markup, ...AWKWARD_BY_KIND.language])
    expect(titles).toContain(`${name}, pub 0, ${name}: 1 shot`);
  expect(words(draw(results))).toContain(`Left out: ${names.length - 24} more of these charts`);
});

test("a scale has room for its values, and a few ticks that differ", () => {
  const size = fc.tuple(fc.integer({ min: -1e6, max: 1e6 }), fc.integer({ min: -20, max: 20 }));
  const values = fc.array(size.map(([digits, power]) => digits * 10 ** power));
  const holds = fc.property(values, (given) => {
    const { ticks, share } = scaleFor([...given, Number.NaN]);
    const isInside = (value: number) => share(value) > -1e-5 && share(value) < 1 + 1e-5;
    return given.every(isInside) && ticks.length >= 2 && ticks.length <= 8 && new Set(ticks).size === ticks.length;
  });
  fc.assert(holds, runs(300));
});

test("the commonest outcomes are those that sorting them all would give", () => {
  const holds = fc.property(fc.array(fc.nat(6), { size: "medium" }), fc.integer({ min: 1, max: 9 }), (counts, most) => {
    const entries = counts.map((count, at): [string, number] => [String(at), count]);
    expect(commonestOf(new Map(entries), most)).toEqual(entries.toSorted(([, a], [, b]) => b - a).slice(0, most));
  });
  fc.assert(holds, runs(200));
});
