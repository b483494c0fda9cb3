/** The readers that make no object of a shot, beside plain ones. */
import { deflateSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { renderSummary } from "../../qrun/terminal/summary.js";
import { summarize } from "../../src/result/decode.js";
import { LongText, parseResult, Samples } from "../../src/result/outline.js";
import { shotsIn } from "../../src/result/shots.js";
import { plainResult, toJson, typedResult } from "../support/results.js";

const seed = Number(process.env.TEST_SEED ?? 1);
const json = (value: unknown, space = 0) => Buffer.from(JSON.stringify(value, null, space));
const plain = (samples: unknown, num_bits: number) => ({ results: [{ data: { c: { samples, num_bits } } }] });
const countsIn = (result: Buffer, program = "sampler") => toJson(summarize(result, program).pubs);

test("an outline with its bulk put back is the document", () => {
  const text = fc.constantFrom("samples", '"samples": [', "\\", '\\"', "é", "0x1", "]", "");
  const long = fc.tuple(text, text).map((ends) => ends.join("A".repeat(1100)));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof({ maxDepth: 4 }, text, long, fc.nat(), fc.array(tie("value")), tie("object")),
    object: fc.dictionary(fc.oneof(fc.constant("samples"), text, long), tie("value"), { maxKeys: 4 }),
  }));
  const met = new Set();
  const restored = (_, inner) => {
    met.add(inner?.constructor);
    return inner instanceof Samples ? JSON.parse(String(inner.json)) : inner instanceof LongText ? `${inner}` : inner;
  };
  const property = fc.property(value, fc.nat(2), (document, space) => {
    expect(JSON.stringify(parseResult(json(document, space)), restored)).toBe(JSON.stringify(document));
  });
  fc.assert(property, { seed, numRuns: 300 });
  expect([met.has(Samples), met.has(LongText)]).toEqual([true, true]);
});

test("counts are those of a plain tally, in each form and at any width", () => {
  const cases = fc.integer({ min: 1, max: 130 }).chain((bits) => {
    const outcome = fc.oneof(fc.bigInt(0n, 2n ** BigInt(bits) - 1n), fc.bigInt(0n, 1n));
    return fc.tuple(fc.constant(bits), fc.array(outcome, { minLength: 1, maxLength: 60, size: "max" }));
  });
  const property = fc.property(cases, ([bits, shots]) => {
    const counts = (width: number) => {
      const keys = shots.map((shot) => shot.toString(2).padStart(width, "0")).sort();
      return new Map(keys.map((key) => [key, keys.filter((other) => other === key).length]));
    };
    const samples = shots.map((shot) => `0x${shot.toString(16)}`);
    expect(countsIn(json(plain([samples, samples], bits), 1))).toBe(toJson([{ c: [counts(bits), counts(bits)] }]));
    expect([...summarize(json(plain(samples, bits)), "sampler").pubs[0].get("c")]).toEqual([...counts(bits)]);

    const width = Math.ceil(bits / 8);
    const rows = Buffer.from(shots.map((shot) => shot.toString(16).padStart(2 * width, "0")).join(""), "hex");
    expect(countsIn(typedResult(rows, width))).toBe(toJson([{ c: counts(8 * width) }]));

    const tensor = shots.reduceRight((all, shot) => (all << BigInt(bits)) | shot, 0n);
    const packed = Buffer.from(tensor.toString(16).padStart(2 * rows.length, "0"), "hex").reverse();
    const c = { dtype: "bool", shape: [shots.length, bits], data: deflateSync(packed).toString("base64") };
    expect(countsIn(json({ data: [{ results: { c } }] }), "executor")).toBe(toJson([{ c: counts(bits) }]));
  });
  fc.assert(property, { seed, numRuns: 40 });
});

test.each([typedResult, plainResult])(
  "many distinct outcomes are all counted, and the commonest shown",
  async (encode) => {
    const distinct = 30_000;
    const rows = Buffer.alloc(5 * (distinct + 11));
    for (let shot = 0; shot < distinct; shot++) rows.writeUIntBE((shot * 2_654_435_761) % 2 ** 40, 5 * shot, 5);
    const result = encode(rows, 5);
    expect(await shotsIn(result, "sampler")).toBe(distinct + 11);
    const summary = summarize(result, "sampler");
    const [{ c }] = JSON.parse(toJson(summary.pubs));
    expect([Object.keys(c).length, c["0".repeat(40)]]).toEqual([distinct, 12]);
    expect(renderSummary(summary, 80)).toMatch(/30,?011 shots\n +0{40} +12 .*29,?984 rarer outcomes/s);
  },
);

test.each([[["0x1", "0xg"]], [["0x"]], [["0x1", ["0x1"]]], [["0x1", null]]])("%j are refused as samples", (samples) => {
  expect(() => summarize(json(plain(samples, 2)), "sampler")).toThrow("not a sampler result");
});

test("the shots are counted in a result that is large without its bits", async () => {
  const results = [{ data: { evs: Array(40_000).fill(0.25) }, metadata: { shots: 7 } }];
  expect(await shotsIn(json({ results }), "estimator")).toBe(7);
});
