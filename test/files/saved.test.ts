import { join } from "node:path";
import { expect, test } from "vitest";
import { scratchInMemory } from "../support/scratch.js";
import { KINDS, outcomeOf } from "./kinds.js";
import { readInPython } from "./python.js";
import { asJson, endpointSample, type Sample, savedFiles, UPSTREAM_CONFIG } from "./ways.js";

test.each(Object.entries(KINDS))("%s gives its value or names the cause, however it was saved", (_, kind) => {
  for (const { path, check } of savedFiles(kind, scratchInMemory())) check(outcomeOf(() => kind.read(path)));
});

const IN_PYTHON: Record<string, Sample> = {
  endpoint: endpointSample(),
  config: UPSTREAM_CONFIG,
  accounts: {
    file: "qiskit-ibm.json",
    text: (description, token) => asJson({ mine: { channel: "ibm_cloud", description, token } }),
    value: (mine) => ({ mine }),
    word: "secret",
    keys: /channel|token/g,
  },
  payload: {
    file: "input.json",
    text: (title, word) =>
      asJson({
        title,
        program_id: "sampler",
        parameters: { pubs: [`OPENQASM 3; // ${title}\nbit ${word};`], shots: 7 },
      }),
    value: (word) => ["sampler", 7, `bit ${word};`],
    keys: /program_id|sampler|parameters|pubs|shots/g,
  },
  dotenv: {
    file: ".env",
    text: (prose, word) => `# ${prose}\nWHO="${word}" # ${prose}\n`,
    value: String,
    empty: "",
    isNamed: true,
  },
};

test("so does each kind that Python reads, in an ASCII locale", () => {
  const folder = scratchInMemory();
  const files = Object.entries(IN_PYTHON)
    .flatMap(([kind, sample]) => savedFiles(sample, join(folder, kind)).map((each) => ({ kind, ...each })))
    // A folder of that name is a virtual environment.
    .filter(({ kind, name }) => kind !== "dotenv" || name !== "a folder");
  const outcomes = readInPython(files.map(({ kind, path }) => [kind, path]));
  expect(outcomes).toHaveLength(files.length);
  for (const [at, { check }] of files.entries()) check(outcomes[at]);
});
