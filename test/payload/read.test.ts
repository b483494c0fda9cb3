import { expect, test } from "vitest";
import { parsePayload } from "../../src/payload/read.js";
import { BELL, TWO_ANGLES } from "../support/payloads.js";

function read(content, program = "sampler", overrides = {}, name = "p.json") {
  const isRaw = typeof content === "string" || Buffer.isBuffer(content);
  const payload = parsePayload(Buffer.from(isRaw ? content : JSON.stringify(content)), name, program, overrides);
  return JSON.parse(String(payload.bytes));
}

const input = { pubs: [[BELL, null, 5]], options: { twirling: { enable_gates: true } } };

test("bare JSON is sent byte for byte, and a wrapped payload gives the same input", () => {
  const text = `${JSON.stringify(input, null, 3).replace("5", "5.0")}\n`;
  expect(String(parsePayload(Buffer.from(text), "p.json", "sampler").bytes)).toBe(text);
  for (const wrapper of [{ parameters: input }, { params: input }, { parameters: JSON.stringify(input) }]) {
    expect(read({ program_id: "sampler", ...wrapper })).toEqual(input);
  }
});

const utf16 = (text) => Buffer.from(text, "utf16le");
test.each([
  ["a byte-order mark", (text) => `\uFEFF${text}`],
  ["CRLF", (text) => text.replaceAll("\n", "\r\n")],
  ["UTF-16", (text) => utf16(`\uFEFF${text}`)],
  ["UTF-16 with no mark", utf16],
  ["big-endian UTF-16", (text) => utf16(`\uFEFF${text}`).swap16()],
])("a file saved with %s reads as a clean one", (_, save) => {
  expect(read(save(JSON.stringify(input, null, 2)))).toEqual(input);
  expect(read(save(`// θ\n${BELL}`), "sampler", {}, "BELL.QASM").pubs).toEqual([[`// θ\n${BELL}`, null]]);
});

test("the command line's shots, precision and seed replace the file's in every pub", () => {
  expect(
    read({ pubs: [BELL, [TWO_ANGLES, [1, 2], 9]], shots: 9, options: input.options }, "sampler", { shots: 3, seed: 0 }),
  ).toEqual({
    pubs: [
      [BELL, null, 3],
      [TWO_ANGLES, [1, 2], 3],
    ],
    shots: 3,
    options: { ...input.options, simulator: { seed_simulator: 0 } },
  });
  const estimator = { pubs: [[BELL, "ZZ", null, 0.5]] };
  expect(read(estimator, "estimator", { precision: 0 }).pubs).toEqual([[BELL, "ZZ", null, 0]]);
  expect(read(estimator, "estimator", { shots: 100 }).pubs).toEqual([[BELL, "ZZ", null, 0.1]]);
});

test.each([
  [TWO_ANGLES, { b: [1, 2], a: 0 }],
  [TWO_ANGLES, [[[1, 2]], [[3, 4]]]],
  [`${BELL}// input float a;\n/* input float b; */ my_input q;`, null],
  ["input angle[32]X; qubit q; bit c;", { X: 1 }],
  ["input float[64] θ; qubit q; bit c;", [0.1, 0.2, 0.3]],
])("values that fit pass: %#", (circuit, values) => {
  expect(read({ pubs: [[circuit, values]] }).pubs).toHaveLength(1);
});

test.each([
  ['{"pubs": [\n  ["x",]\n]}', "sampler", "p.json:2:8: broken JSON: value expected."],
  ['{"pubs": [\n', "sampler", "p.json:2:1: broken JSON: the file ends too early."],
  ["pubs: []", "sampler", "p.json:1:1: broken JSON"],
  [Buffer.from('{\n"a": "Troms\xf8"}', "latin1"), "sampler", "p.json:2: this is not UTF-8 text."],
  [" \n", "sampler", "p.json is empty."],
  [[BELL], "sampler", "p.json: a payload needs a list of pubs"],
  [{ pubs: [] }, "sampler", '"pubs" is empty'],
  [{ pubs: ["qubit q; U(1, 2, 3) q;"] }, "sampler", "nothing is measured"],
  [{ pubs: [[7]] }, "sampler", "pub 0 must begin with a circuit"],
  [{ pubs: [BELL, [TWO_ANGLES, [1, 2, 3]]] }, "sampler", "p.json: pub 1 has 2 parameters but 3 values."],
  [{ pubs: [TWO_ANGLES] }, "sampler", "pub 0 has 2 parameters but 0 values."],
  [{ pubs: [[BELL, [1]]] }, "sampler", "pub 0 has 0 parameters but 1 value."],
  [{ pubs: [[TWO_ANGLES, { a: 1 }]] }, "sampler", 'pub 0 has no value for its parameter "b".'],
  [{ pubs: [[TWO_ANGLES, { a: 1, B: 1 }]] }, "sampler", "not one of its parameters. Did you mean b?"],
  [{ pubs: [[TWO_ANGLES, [[1, 2], [3]]]] }, "sampler", "pub 0: its values are ragged"],
  [{ pubs: [[TWO_ANGLES, [1, "2"]]] }, "sampler", 'pub 0 has the value "2", which is not a finite number.'],
  [{ pubs: [[BELL, null, 0.5]] }, "sampler", "pub 0: shots must be a whole number above 0, not 0.5."],
  [
    { pubs: [[BELL, [[{ ZZ: 1 }]]]] },
    "sampler",
    "this is an Estimator payload (pub 0 has observables). Use `qrun estimate`.",
  ],
  [{ program_id: "estimator", parameters: input }, "sampler", "Use `qrun estimate`."],
  [{ program_id: "noise-learner", parameters: input }, "sampler", 'program_id is "noise-learner"'],
  [input, "estimator", "this is a Sampler payload (pub 0 has no observables). Use `qrun sample`."],
  [{ pubs: [[BELL, "ZQ"]] }, "estimator", '"ZQ" is not a Pauli label'],
  [{ pubs: [[BELL, ["ZZ", "Z"]]] }, "estimator", "observables on both 2 and 1 qubits"],
  [
    { pubs: [[TWO_ANGLES, ["ZZ", "XX", "YY"], { a: [1, 2], b: 1 }]] },
    "estimator",
    "the shapes (3) and (2), which do not broadcast",
  ],
  [`{"pubs": [["x", ${"[".repeat(9000)}${"]".repeat(9000)}]]}`, "sampler", "nested more than 32 deep"],
])("a bad payload is refused by file, pub and cause: %#", (content, program, message) => {
  expect(() => read(content, program)).toThrow(message);
});

test("a circuit file's faults are put in its own terms", () => {
  expect(() => read(TWO_ANGLES, "sampler", { values: [1] }, "c.qasm")).toThrow("c.qasm has 2 parameters but 1 value.");
  expect(() => read(BELL, "estimator", {}, "c.qasm")).toThrow("Give them with --observable");
  expect(() => read(BELL, "sampler", {}, "c.qpy")).toThrow("c.qpy is not a QPY file");
});
