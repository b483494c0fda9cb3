import { chmodSync } from "node:fs";
import { expect, test } from "vitest";
import { JobReader } from "../../src/slurm/job-reader.js";
import { eventually, scratchFile } from "../support/scratch.js";

const ECHO = 'while read -r id; do echo "[\\"$id\\", \\"$$\\"]"; [ "$id" != 9 ] || exit; done';

function readerOf(script: string, options = {}) {
  const program = scratchFile("reader", `#!/bin/sh\n${script}\n`);
  chmodSync(program, 0o755);
  return new JobReader({}, { program, patienceMs: 60_000, restMs: 0, ...options });
}

test("one process answers many callers, each about its own job, and another follows when it has ended", async () => {
  const reader = readerOf(ECHO);
  const answers = await Promise.all(["1", "2", "1\n2", "3", "9"].map((id) => reader.read(id)));
  const pid = answers[0][1];
  expect(answers).toEqual([["1", pid], ["2", pid], null, ["3", pid], ["9", pid]]);
  const [id, next] = await eventually(() => reader.read("9"));
  expect([id, next === pid]).toEqual(["9", false]);
});

test.each([
  ["exits", "exit 1", {}],
  ["is not there", "", { program: "/nonexistent/reader" }],
  ["hangs", "while read -r id; do :; done", { patienceMs: 20 }],
  ["prints no JSON", "read -r id; echo error; read -r id; read -r id", {}],
  ["speaks of another job", `read -r id; echo '["3"]'; read -r id; echo 7`, {}],
])("a program that %s knows of no job", async (_, script, options) => {
  const reader = readerOf(script, options);
  expect(await Promise.all([reader.read("1"), reader.read("2")])).toEqual([null, null]);
});

test("one that has failed is left alone for a while", async () => {
  const reader = readerOf(`[ -e "$0.ran" ] || { : >"$0.ran"; exit; }; ${ECHO}`, { restMs: 3_600_000 });
  expect([await reader.read("9"), await reader.read("9")]).toEqual([null, null]);
});
