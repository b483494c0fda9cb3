import { expect, test } from "vitest";
import { readIqm } from "../../src/core/forms/iqm.js";
import { readPulser } from "../../src/core/forms/pulser.js";
import { parsePayload } from "../../src/payload/read.js";
import { summarize } from "../../src/result/decode.js";
import { toJson } from "../support/results.js";

// A parser would write these numbers otherwise.
const SEQUENCE = '{"register": [], "operations": [{"value": 2.0, "id": 12345678901234567890}]}';
const CIRCUITS = '[{"name": "a", "instructions": [{"args": {"angle": 1.0}}]}]';
const JOB = `{"circuits": ${CIRCUITS}, "shots": 3}`;
const parse = (text: string, overrides = {}, command = "sampler") =>
  parsePayload(Buffer.from(text), "p.json", command, overrides);

test.each([
  [`{"sequence": ${SEQUENCE}, "job_runs": 5}`, {}],
  [`{"sequence": ${JSON.stringify(SEQUENCE)}, "job_runs": 5, "comment": "mine"}`, {}],
  [`{"sequence": ${SEQUENCE}, "job_runs": 9}`, { shots: 5 }],
  [`{"sequence": ${SEQUENCE}}`, { shots: 5 }],
  [`\uFEFF${SEQUENCE}\r\n`, { shots: 5 }],
])("%s is that sequence, 5 times", (text, overrides) => {
  const { program, bytes } = parse(text, overrides);
  const { sequence, runs } = readPulser(bytes);
  expect([program, String(sequence), runs]).toEqual(["pulser", SEQUENCE, 5]);
});

test.each([
  [JOB, {}, { shots: "3", tag: null, useTimeslot: null }],
  [JOB, { shots: 8 }, { shots: "8" }],
  [`{"iqmjson": ${JOB}, "job_type": "circuit", "use_timeslot": null, "tag": null}`, {}, { shots: "3", tag: null }],
  [
    `{"iqmjson": ${JSON.stringify(JOB)}, "job_type": "circuit", "use_timeslot": true, "tag": "é"}`,
    { shots: 8 },
    { shots: "8", tag: "é", useTimeslot: true },
  ],
])("%s with %j is that IQM job", (text, overrides, expected) => {
  const { job, ...rest } = readIqm(parse(text, overrides).bytes);
  const [circuits, shots] = ["circuits", "shots"].map((key) => String(job.members.get(key)));
  expect({ ...rest, circuits, shots }).toMatchObject({ ...expected, type: "circuit", circuits: CIRCUITS });
});

test.each([
  [SEQUENCE, {}, "does not say how often to run it. Add --shots."],
  [`{"sequence": ${SEQUENCE}, "job_run": 5}`, { shots: 1 }, 'unknown key "job_run". Did you mean job_runs?'],
  [`{"sequence": ${SEQUENCE}, "job_runs": "5"}`, {}, '"job_runs" must be a whole number above 0, not "5".'],
  ['{"sequence": "seq.json", "job_runs": 5}', {}, '"sequence" must be what Pulser'],
  ['{"sequence": "{\\"a\\": nope}", "job_runs": 5}', {}, "broken JSON"],
  [SEQUENCE, { shots: 5, seed: 0 }, "--seed does not apply to a Pulser sequence."],
  [JOB, { values: [1] }, "--values does not apply to an IQM job."],
  [`{"iqmjson": ${JOB}}`, {}, '"job_type" must be "circuit", "run" or "sweep".'],
  [`{"iqmjson": ${JOB}, "job_type": "cancel"}`, {}, '"job_type" must be'],
  [`{"iqmjson": {}, "job_type": "sweep"}`, { shots: 1 }, "--shots cannot change it"],
  [`{"iqmjson": ${JOB}, "job_type": "circuit", "use_timeslot": "no"}`, {}, "true or false"],
  [`{"iqmjson": ${JOB}, "job_type": "circuit", "tag": "${"x".repeat(51)}"}`, {}, "at most 50 characters"],
  ['{"circuits": ["OPENQASM 3.0;"]}', {}, "circuit 0 must be in IQM's form"],
  ['{"circuits": []}', {}, "at least one"],
  ['{"human_qir": "", "input_params": {}}', {}, "this is a QIR program for Alice & Bob's Felis"],
  ['{"job_spec": "{}"}', {}, "this is a job for OQTOPUS"],
])("%s with %j is refused", (text, overrides, words) => {
  expect(() => parse(text, overrides)).toThrow(words);
});

test("qrun estimate is told to use qrun sample", () => {
  expect(() => parse(JOB, {}, "estimator")).toThrow(
    "p.json: this is an IQM job, which has no observables. Use `qrun sample`.",
  );
});

test.each([
  ["pulser", { counter: { "10": 1, "01": 2 } }, '[{"counter": {"01": 2, "10": 1}}]'],
  ["iqm", { measurement_counts: [{ measurement_keys: ["b", "a"], counts: { "100": 2 } }] }, '[{"b,a": {"100": 2}}]'],
  [
    "iqm",
    {
      measurements: [
        {
          b: [
            [1, 0],
            [1, 0],
            [0, 1],
          ],
          a: [[0], [0], [1]],
        },
      ],
      measurement_counts: null,
    },
    '[{"b,a": {"011": 1, "100": 2}}]',
  ],
  ["iqm", { measurements: null, measurement_counts: null }, undefined],
])("a %s result %j keeps its vendor's bit order", (program, result, expected) => {
  expect(toJson(summarize(Buffer.from(JSON.stringify(result)), program)?.pubs)).toBe(expected);
});
