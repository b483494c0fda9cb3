/** `qrun sweep` with no Slurm. test/slurm/arrays.test.ts has the array. */
import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { type Item, readItems } from "../../../src/batch/sweep/items.js";
import { type Files, writeFiles } from "../../containers/rig.js";
import { HOSTILE } from "../../fuzz/awkward.js";
import { FLIP, TWO_ANGLES } from "../../support/payloads.js";
import { scratch } from "../../support/scratch.js";
import { Site } from "../../support/site.js";

const TURN = 'OPENQASM 3.0; include "stdgates.inc"; input float a; qubit q; rx(a) q;';
const MEASURED = `${TURN} bit[1] c; c[0] = measure q;`;
const jsonl = (...lines: unknown[]) => lines.map((line) => JSON.stringify(line)).join("\n");

function itemsOf(input: string, files: Files, notices: string[] = []) {
  const [folder, items] = [scratch(), [] as Item[]];
  writeFiles(folder, files);
  readItems(
    join(folder, input),
    {},
    (item) => items.push(item),
    (text) => notices.push(text),
  );
  return items;
}

test("a folder's payloads come in the order of their numbers, and other files are named", () => {
  const notices = [];
  const items = itemsOf("", { "p10.qasm": FLIP, "p9.QASM": FLIP, "notes.txt": "", ".hidden.json": "" }, notices);
  expect(items.map(({ name }) => name)).toEqual(["p9", "p10"]);
  expect(notices).toEqual([expect.stringMatching(/left out.*: notes.txt\.$/)]);
});

test("the cost grows with shots, points and observables, and a line may give its own", () => {
  const list = jsonl(
    { pubs: [[FLIP, null, 1000]] },
    { pubs: [[MEASURED, [[0], [1], [2]], 1000], [FLIP]], shots: 7000 },
    { pubs: [[TURN, [["Z"], ["X"]], [0, 1, 2], 0.01]] },
    { payload: "flip.qasm", cost: 60 },
  );
  const items = itemsOf("list.jsonl", { "list.jsonl": list, "flip.qasm": FLIP });
  expect(items.map(({ name, payload, seconds }) => [name, payload.program, +seconds.toFixed(6)])).toEqual([
    ["line-1", "sampler", 2.35],
    ["line-2", "sampler", 5.5],
    ["line-3", "estimator", 23],
    ["line-4", "sampler", 60],
  ]);
});

test("every mistake in a list is told with its line", () => {
  const lines = jsonl(
    "flip.qasm",
    { payload: "none.qasm" },
    { payload: "flip.qasm", shot: 1 },
    { payload: "flip.qasm", shots: 0 },
    { payload: "flip.qasm", name: "flip" },
    { payload: "flip.qasm", name: "../up" },
    { pubs: [[TWO_ANGLES, [1]]] },
    7,
  );
  const causes = [
    "2: cannot read",
    '3: unknown key "shot". Did you mean shots',
    '4: "shots" must be 1 or more',
    '5: \\S+:1 has the name "flip" too',
    "6: the name",
    "7: pub 0 has 2 parameters but 1 value",
    "8: a line is a payload",
    "10:2: broken JSON",
  ];
  expect(() => itemsOf("l.jsonl", { "l.jsonl": `${lines}\n\n{oops`, "flip.qasm": FLIP })).toThrow(
    new RegExp(`^${causes.map((cause) => `\\S+l.jsonl:${cause}.*`).join("\n")}$`),
  );
});

test("a sweep runs each payload once, however often it is run, and gathers them into one table", async () => {
  const site = await new Site().serve("name=sim type=simulator");
  const good = [
    { name: HOSTILE, payload: { pubs: [[MEASURED, [0, Math.PI]]] } },
    { payload: site.write("turn.qasm", TURN), observables: "Z", values: [Math.PI], precision: 0 },
    site.write("flip.qasm", FLIP),
  ];
  const sweep = async (list: unknown[], ...options: string[]) =>
    site.qrun("sweep", site.write("list.jsonl", jsonl(...list)), "run", "--local", "--num-shards", "1", ...options);
  const tasks = async () => (await site.connect().tasks()).filter(({ state }) => state === "completed").length;

  expect(await sweep([...good, "absent.json"])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("list.jsonl:4: "),
  });
  expect(existsSync(join(site.folder, "run"))).toBe(false);
  const first = await sweep([...good, site.write("bad.qasm", FLIP.replace("x $0", "nope $0"))], "--shots", "5");
  expect(first).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/3 of 4 payloads have a result\n {2}bad: bad.qasm.*nope.*after 1 attempt/s),
  });
  expect(await site.qrun("sweep", "gather", "run")).toMatchObject({ code: 1, stdout: "" });
  expect((await site.json("sweep", "gather", "run", "--partial")).length).toBe(4);

  // Mended, with a result lost and the option forgotten.
  const all = [...good, site.write("bad.qasm", FLIP)];
  rmSync(join(site.folder, "run/results/flip"), { recursive: true });
  expect((await sweep(all)).code).toBe(0);
  expect(await sweep(all, "--shots", "6")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("3 payloads with a result would be paid for again"),
  });
  expect((await sweep(all)).code).toBe(0);
  expect(await tasks()).toBe(4);

  await site.qrun("sweep", "gather", "run", "-o", "table.json");
  expect(site.read("table.json")).toEqual(await site.json("sweep", "gather", "run"));
  const table = (await site.qrun("sweep", "gather", "run")).stdout.replace(/,[0-9a-f]{20},/g, ",ID,");
  const quoted = `"${HOSTILE.replaceAll('"', '""')}"`;
  expect(table.split("\n")).toEqual([
    "name,qpu,simulated,task,pub,point,register,outcome,count,value,std",
    `${quoted},sim,true,ID,0,0,c,0,5,,`,
    `${quoted},sim,true,ID,0,1,c,1,5,,`,
    "line-2,sim,true,ID,0,,,,,-1,0",
    "flip,sim,true,ID,0,,c,01,5,,",
    "bad,sim,true,ID,0,,c,01,5,,",
    "",
  ]);
  expect((await sweep(all, "--shots", "6", "--rerun-changed")).code).toBe(0);
  expect([await tasks(), (await site.json("sweep", "gather", "run")).at(-1).count]).toEqual([7, 6]);
});

test("a sweep writes over nothing of the user's, and takes none of its own files for a payload", async () => {
  const site = await new Site().serve("name=sim type=simulator");
  writeFiles(site.folder, {
    "a/payloads/p.qasm": FLIP,
    "b/manifest.jsonl": jsonl({ pubs: [[FLIP]] }),
    "c/p.qasm": FLIP,
  });
  const plan = (input: string, folder: string) => site.qrun("sweep", input, folder, "--dry-run");
  for (const [input, folder] of [
    ["a/payloads", "a"],
    ["b/manifest.jsonl", "b"],
    ["c", "c"],
  ]) {
    expect(await plan(input, folder)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("a run folder of its own"),
    });
    expect(readdirSync(join(site.folder, folder))).toHaveLength(1);
  }
  expect((await plan("c", "run")).code).toBe(0);
  expect((await plan("run/payloads", "run")).stderr).toContain("would write into run/payloads");
});

test("a payload that moves to another QPU is not paid for again, and a rehearsal does not pass for the real run", async () => {
  const real = "name=real type=qiskit-runtime-service url=http://127.0.0.1:1 iam_url=http://127.0.0.1:1";
  const site = await new Site().serve(["name=a type=simulator", "name=b type=simulator", real].join("\n"));
  writeFiles(site.folder, { "in/one.qasm": FLIP, "in/two.qasm": FLIP });
  const sweep = (...options: string[]) => site.qrun("sweep", "in", "run", "--num-shards", "1", ...options);
  await sweep("--qpu", "a", "--local");
  rmSync(join(site.folder, "run/results/one"), { recursive: true });
  site.write("in/new.qasm", FLIP);
  expect(await sweep("--qpu", "b", "--local")).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("keeping 1 result from a."),
  });
  const rows = await site.json("sweep", "gather", "run");
  expect(rows.map(({ name, qpu }) => `${name} ${qpu}`)).toEqual(["new b", "one a", "two a"]);
  expect(await site.connect().tasks()).toHaveLength(3);
  const { key, id } = site.read("run/results/one/task.json");
  expect(await site.json("tasks", "--key", key)).toMatchObject([{ id }]);

  expect(await sweep("--qpu", "real", "--dry-run")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("has simulated results for 3 payloads"),
  });
  await sweep("--qpu", "real", "--dry-run", "--rerun-changed");
  expect(await site.json("sweep", "status", "run")).toMatchObject({ done: 0, state: "not started" });
});
