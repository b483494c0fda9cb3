import fc from "fast-check";
import { expect, test } from "vitest";
import { atOnce } from "../../src/core/steps.js";
import { surveying } from "../../src/core/survey.js";
import { damaged, FUZZING, runs } from "../fuzz/runs.js";
import { IQM_FLIP, piPulse } from "../support/payloads.js";

const survey = (payload, program = "sampler") =>
  atOnce(surveying(Buffer.from(typeof payload === "string" ? payload : JSON.stringify(payload)), program));

const depthOf = (value) =>
  typeof value === "object" && value ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0;

test("the scan finds what a parser would, whatever the texts hold and however the JSON is laid out", FUZZING, () => {
  const text = fc.string({ unit: fc.constantFrom(...'"\\[]{},:e θ') });
  const pub = fc.tuple(text, fc.jsonValue({ maxDepth: 4 }), fc.option(fc.nat()));
  const property = fc.property(fc.array(pub, { minLength: 1 }), fc.nat(2), (pubs, indent) => {
    expect(survey(JSON.stringify({ version: 2, pubs, tail: [1, 2, 1e15] }, null, indent))).toMatchObject({
      nesting: 1 + depthOf(pubs),
      pubs: pubs.length,
      shots: Math.max(...pubs.map(([, , shots]) => shots ?? 0)),
    });
  });
  fc.assert(property, runs(100));
});

const IQM = { circuits: [IQM_FLIP, IQM_FLIP], shots: 70 };

test.each([
  ["estimator", { pubs: [["c", "Z", 1e12, 0.1]] }, { pubs: 1, shots: 0 }],
  ["sampler", '{"p\\u0075bs": ["a", "b"], "shots": 1e3}', { pubs: 2, shots: 1000 }],
  ["sampler", { pubs: [["c", { shots: 1e12 }]], note: '"shots": 9' }, { shots: 0 }],
  [
    "executor",
    { quantum_program: { shots: 5, items: [{}, {}, {}], passthrough_data: { shots: 9 } } },
    { pubs: 3, shots: 5 },
  ],
  ["noise-learner", { circuits: ["a", "b"] }, { pubs: 2 }],
  ["pulser", { sequence: JSON.stringify(piPulse(0)), job_runs: 40 }, { shots: 40, nesting: depthOf(piPulse(0)) }],
  ["iqm", { iqmjson: IQM }, { pubs: 2, shots: 70 }],
  ["iqm", { iqmjson: JSON.stringify(IQM, null, 1) }, { pubs: 2, shots: 70 }],
  ["iqm", '{"iqmjson": "{\\u0022shots\\u0022: 8}"}', { shots: 8 }],
])("%s %j", (program, payload, found) => {
  expect(survey(payload, program)).toMatchObject(found);
});

test("an escape may lie across two steps of the scan", () => {
  for (const length of [2 ** 17 - 13, 2 ** 17 - 12, 2 ** 17 - 11, 2 ** 17 - 10]) {
    expect(survey({ pubs: [[`${"x".repeat(length)}"[[[`, null, 7]] })).toMatchObject({ nesting: 3, pubs: 1, shots: 7 });
  }
});

test("no damage makes the scan throw", FUZZING, () => {
  const samples = [{ pubs: [["c", [1], 5]], shots: 3 }, { iqmjson: JSON.stringify(IQM) }].map((each) =>
    JSON.stringify(each),
  );
  const property = fc.property(damaged(samples, [...'"\\[]{},:', "\\u"]), (bytes) => {
    const { nesting, pubs, shots } = atOnce(surveying(bytes, "sampler"));
    expect(Math.max(nesting, pubs)).toBeLessThanOrEqual(bytes.length);
    expect(shots).toBeGreaterThanOrEqual(0);
  });
  fc.assert(property, runs(300));
});
