import { existsSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { deflateSync } from "node:zlib";
import { expect, test } from "vitest";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { summarize } from "../../src/result/decode.js";
import { prepareOutput, writeOutput } from "../../src/result/files.js";
import { Folder } from "../../src/result/folder.js";
import { toJson } from "../support/results.js";
import { scratch, scratchFile } from "../support/scratch.js";

const typed = (type, value) => ({ __type__: type, __value__: value });

function bitsResult(shape: string, bytes: number[], bits: number, fortran = "False") {
  const header = `{'descr': '|u1', 'fortran_order': ${fortran}, 'shape': ${shape}, }\n`;
  const file = Buffer.concat([
    Buffer.from(`\x93NUMPY\x01\x00${String.fromCharCode(header.length, 0)}${header}`, "latin1"),
    Buffer.from(bytes),
  ]);
  const fields = {
    c: typed("BitArray", { array: typed("ndarray", deflateSync(file).toString("base64")), num_bits: bits }),
  };
  return Buffer.from(
    JSON.stringify(
      typed("PrimitiveResult", { pub_results: [typed("SamplerPubResult", { data: typed("DataBin", { fields }) })] }),
    ),
  );
}

const counts = (result: Buffer) => toJson(summarize(result, "sampler").pubs);
const VALUES = Buffer.from('{"results": [{"data": {"evs": [1, 0.5], "stds": [0, 0]}}]}');

test("counts are in the order of their bit strings, with bit 0 on the right", () => {
  expect(counts(bitsResult("(4, 1)", [3, 2, 0, 3], 2))).toBe('[{"c": {"00": 1, "10": 1, "11": 2}}]');
  expect(counts(bitsResult("(1, 2)", [2, 3], 10))).toBe('[{"c": {"1000000011": 1}}]');
  expect(counts(bitsResult("(1, 9)", [1, 0, 0, 0, 0, 0, 0, 0, 1], 65))).toBe(`[{"c": {"1${"0".repeat(63)}1": 1}}]`);
});

test("a sweep nests by its shape, in either order of storage", () => {
  const expected = '[{"c": [[{"00": 1}, {"01": 1}, {"10": 1}], [{"11": 1}, {"11": 1}, {"00": 1}]]}]';
  expect(counts(bitsResult("(2, 3, 1, 1)", [0, 1, 2, 3, 3, 0], 2))).toBe(expected);
  expect(counts(bitsResult("(2, 3, 1, 1)", [0, 3, 1, 3, 2, 0], 2, "True"))).toBe(expected);
});

test.for(["sampler", "estimator"] as const)("IBM's %s result reads alike in both forms", (program, { skip }) => {
  const folder = join(PACKAGE_ROOT, "..", "shared", "data", "ibm");
  skip(!existsSync(folder), "the sample data in ../shared/data is absent");
  const [first, second] = ["", ".plain"].map((form) =>
    summarize(readFileSync(join(folder, `${program}.result${form}.json`)), program),
  );
  expect(toJson(first)).toEqual(toJson(second));
  expect(toJson(first.pubs)).toContain(
    program === "sampler" ? '"ca": [{"01": 16}, {"00": 16}]' : '"evs": [[1, 0, -1], [1, 1.4999',
  );
});

test("a folder holds one task's files and nothing else", async () => {
  const out = join(scratch(), "new", "out");
  await prepareOutput(new Folder(out));
  await writeOutput(new Folder(out), { id: "one", program: "sampler" }, bitsResult("(1, 1)", [1], 1));
  await writeOutput(new Folder(out), { id: "two", program: "estimator" }, VALUES);
  expect(readdirSync(out).sort()).toEqual(["result.json", "task.json", "values.json"]);
  expect(readFileSync(join(out, "result.json"))).toEqual(VALUES);
  expect(JSON.parse(readFileSync(join(out, "values.json"), "utf8"))).toEqual([{ evs: [1, 0.5], stds: [0, 0] }]);
  expect(JSON.parse(readFileSync(join(out, "task.json"), "utf8"))).toMatchObject({ format_version: 1, id: "two" });
});

test("a write that fails half-way leaves no task.json to vouch for the folder, and says how to fetch again", async () => {
  const out = scratch();
  await writeOutput(new Folder(out), { id: "one", program: "sampler" }, bitsResult("(1, 1)", [1], 1));
  mkdirSync(join(out, "values.json"));
  await expect(prepareOutput(new Folder(out))).rejects.toThrow("values.json is a folder");
  await expect(writeOutput(new Folder(out), { id: "two", program: "estimator" }, VALUES)).rejects.toThrow(
    "qrun result two",
  );
  expect(readdirSync(out).sort()).toEqual(["result.json", "values.json"]);
});

test("a result that cannot be read is saved all the same", async () => {
  const out = scratch();
  await expect(writeOutput(new Folder(out), { id: "one", program: "sampler" }, Buffer.from("{}"))).rejects.toThrow(
    "not a sampler result",
  );
  expect(readdirSync(out).sort()).toEqual(["result.json", "task.json"]);
});

test("a file in the folder's place is refused", async () => {
  await expect(prepareOutput(new Folder(scratchFile("out", "")))).rejects.toThrow("it is a file");
});
