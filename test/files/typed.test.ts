/** What people type or paste into one kind of file, beyond the ways to save any. */
import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { dropIns } from "../../src/containers/conf-files.js";
import { imageSource } from "../../src/containers/edf/image-source.js";
import { environmentNames, loadDefinition } from "../../src/containers/edf/load.js";
import { formatMount, parseMounts } from "../../src/containers/edf/mount-list.js";
import { parseSelector } from "../../src/core/selector.js";
import { readInput } from "../../src/host/files.js";
import { parsePayload } from "../../src/payload/read.js";
import { QRUN } from "../support/processes.js";
import { scratch, scratchFile } from "../support/scratch.js";
import { KINDS, outcomeOf } from "./kinds.js";

/** Reads a kind's sample with one part of it replaced. */
function changed(name: string, from: string, to: string, encoding: BufferEncoding = "utf8") {
  const { text, file, read } = KINDS[name];
  expect(text("why", "Hush")).toContain(from);
  return outcomeOf(() => read(scratchFile(file, Buffer.from(text("why", "Hush").replace(from, to), encoding))));
}

test.each([
  ["a circuit", '"stdgates.inc"', "“stdgates.inc”"],
  ["a circuit", "rx(-0.5) q", "rx(\u22120.5)\u00a0q\u200b"],
  ["a JSON payload", "rx(-0.5)", "rx(–0.5)"],
  ["a JSON payload", '  "shots": ', '\u00a0\u00a0"shots":\u00a0'],
  ["a config", " type=simulator \\", "\u00a0type=simulator \\ # one\u2028two"],
  ["a config", "name=two type=simulator\n", "name=two type=simulator \\\n\n"],
  ["a config", '"Hush" #', '"Hush" \\\n\n#'],
  ["a token", "Hush", "\u00a0Hush\u00a0"],
  ["a workflow", "/runs", "/runs\u00a0"],
  ["a workflow", "  account", "\taccount"],
  ["an EDF", "true", '"True"'],
  ["an EDF", '"/a:/b"', '"/a : /b "'],
  ["enroot.conf", "false", "False"],
])("%s gives the same with %j as %j", (name, from, to) => {
  expect(changed(name, from, to)).toEqual({ value: KINDS[name].value("Hush") });
});

test.each(
  [
    ["a JSON payload", '"shots"', "“shots”", /:8:3: .* curly quotes/],
    ["a JSON payload", '"shots"', "'shots'", /:8:3: .* only double quotes/],
    ["a JSON payload", "true", "True", /Write true, false or null/],
    ["a JSON payload", "true", "true,", /Remove the comma/],
    ["a JSON payload", "7,", "NaN,", /no NaN/],
    ["a JSON payload", "7,", "7, // few", /no comments/],
    ["a JSON payload", "7,", '7, "Shots": 8,', /"shots" and "Shots" are the same key/],
    ["a circuit", "qubit", "```\nqubit", /:4: .* backticks/],
    ["a circuit", "-0.5", "—0.5", /:6: .* typographic dash/],
    ["a circuit", "3.0;", "2.0; // é\ncreg résultat[1];", /:2: OpenQASM 2 has only ASCII/],
    ["a config", '"Hush"', "“Hush”", /:3: .* curly quotes/],
    ["a config", "lanes=2", "lanes=2 LANES=3", /:3: "lanes" is given twice/],
    ["a config", "name=two", "name=two–b", /:4: .* typographic dash/],
    ["a config", "lanes=2", "lanes=2\u200b", /:3: .* invisible character/],
    ["upstream's config", '"name": "q"', '"name": "q", "Name": "r"', /:4: "Name" is given twice/],
    ["upstream's config", '"t"', '"t", "qrmi_iqm_isa_token": "Hush"', /are the same setting/],
    ["upstream's config", '"why"', `${"[".repeat(20_000)}${"]".repeat(20_000)}`, /has the form/],
    ["a password", "Hush", "“Hush”", /no quotes/],
    ["a token", "Hush", "Hush–1", /typographic dash/],
    ["IBM's apikey.json", '"Hush"', '"Hush", "APIKEY": "Hush2"', /must hold the API key/],
    ["Pasqal's config", '"Hush"', "“Hush”", /password in curly quotes/],
    ["a registry's credentials", '"Hush"', "“Hush”", /:3: .* curly quotes/],
    ["a registry's credentials", '"Hush"', "“Hush Hush”", /:3: .* curly quotes/],
    ["an EDF", "mounts", "Writable = false\nmounts", /:3: Writable is given twice/],
    ["an EDF", '"#Hush"', '"C:\\Hush"', /:7: .* backslash must be doubled/],
    ["enroot.conf", "/data/Hush", "“/data/Hush”", /:2: .* curly quotes/],
    ["one of environ.d", "Hush", "“Hush”", /:2: .* curly quotes/],
    ["one of mounts.d", "/data/Hush", "“/data/Hush”", /:2: .* no quotes/],
    ["a sweep's list", '"shots":7', '"shots":7,"SHOTS":8', /:1: a key is given twice/],
    ["a sweep's list", "{", "[\n{", /JSON over many lines/],
    ["a workflow", '"Hush"', "“Hush”", /:4: .* curly quotes/],
    ["a workflow", "run it", "run\u00a0Hush", /:10: .* no-break space/],
    ["a workflow", "run it", "run –Hush", /:10: .* typographic dash/],
    ["a workflow", "  - name", "  – name", /:9: .* typographic dash/],
    ["a workflow", "output_dir: ", "output_dir:\u00a0", /:3: .* no-break space/],
    ["a workflow", "  qpu_mode", "  Account: b\n  qpu_mode", /:5: this key is given twice/],
    ["a workflow", "run it", "|\n\t\tif Hush\n\t\t\tthen", /:11: .* tab whose width/],
    ["the site's endpoint", "Hush", "Hush\nipc:///other", /must hold one line/],
  ].map(
    ([name, from, to, message]) =>
      [name, String(message), from, to, message] as [string, string, string, string, RegExp],
  ),
)("%s is refused with %s, and not quoted", (name, _, from, to, message) => {
  expect(changed(name, from, to)).toEqual({ error: expect.stringMatching(message) });
  expect(changed(name, from, to)).not.toEqual({ error: expect.stringContaining("Hush") });
});

test("a code page is not guessed at for a secret in a config, or where a # begins no comment", () => {
  for (const [name, from, to] of [
    ["a config", "lanes=2", "password=Müller"],
    ["a config", '"Hush"', '"a #ø"'],
    ["an EDF", '"#Hush"', '"""\n# ø"""'],
    ["one of environ.d", "Hush", "a #ø"],
  ])
    expect(changed(name, from, to, "latin1")).toEqual({ error: expect.stringMatching(/:\d: this is not UTF-8/) });
});

const input = (json: unknown) => parsePayload(Buffer.from(JSON.stringify(json)), "p.json", "sampler").input;

test("a payload's own names keep their case, and a Mac's accents join their letters", () => {
  const circuit = (name: string) => `OPENQASM 3; input float ${name}; input float Shots; qubit q; bit c; // –`;
  const options = { experimental: { Mine: 1 } };
  expect(input({ Pubs: [[circuit("e\u0301"), { "e\u0301": 1, Shots: 2 }]], Options: options })).toEqual({
    pubs: [[circuit("\u00e9"), { "\u00e9": 1, Shots: 2 }]],
    options,
  });
  const values = { "e\u0301": 1, Shots: 2 };
  const { pubs } = parsePayload(Buffer.from(circuit("e\u0301")), "p.qasm", "sampler", { values }).input ?? {};
  expect(pubs).toEqual([[circuit("\u00e9"), { "\u00e9": 1, Shots: 2 }]]);
});

test("a path that only looks right is named with the file that was meant", () => {
  const file = scratchFile("Bell.QASM", "");
  for (const typed of ["bell.qasm", "Bell.QASM\u00a0"])
    expect(() => readInput(join(file, "..", typed))).toThrow(`no such file or directory. Did you mean "${file}"?`);
  expect(() => readInput(join(file, "..", "Troms\ufffd"))).toThrow("Its name is not UTF-8");
});

test("a file or a device past the limit is refused, and one at it is read", () => {
  const file = scratchFile("f", Buffer.alloc(1 << 20));
  expect(readInput(file, 1 << 20)).toHaveLength(1 << 20);
  expect(() => readInput(file, 1 << 19)).toThrow("it has over 0.5 MiB");
  expect(() => readInput("/dev/zero", 1 << 20)).toThrow("it has over 1 MiB");
});

test("a payload may come on standard input", () => {
  const [folder, text] = [scratch(), '\ufeff{\r\n"Pubs": []}'];
  const options = {
    input: Buffer.from(text, "utf16le"),
    env: { QRMI_ENDPOINT: `ipc://${folder}/none` },
    stdio: "pipe",
  } as const;
  expect(() => execFileSync(process.execPath, [QRUN, "sample", "-", folder], options)).toThrow('"pubs" is empty');
});

test("endings may be in capitals, and names as a Mac stores them", () => {
  const folder = scratch();
  for (const name of ["A.TOML", "Jose\u0301.toml", "1.FSTAB"]) writeFileSync(join(folder, name), "writable = true");
  mkdirSync(join(folder, "e\u0301"));
  const env = { EDF_PATH: folder, QRMI_CONFIG_DIR: folder };
  expect(environmentNames(env)).toEqual(["A", "Jose\u0301"]);
  for (const name of ["A", "A.TOML", "Jos\u00e9"]) expect(loadDefinition(name, env, "/").writable).toBe(true);
  expect(dropIns(folder, ".fstab")).toEqual([join(folder, "1.FSTAB")]);
  expect(imageSource("A.SQSH", folder).kind).toBe("path");
  expect(parseMounts("./\u00e9:/a ,, /b", folder, "f")).toMatchObject([
    { source: join(folder, "e\u0301"), target: "/a" },
    { source: "/b" },
  ]);
});

test("a folder whose name ends in a space is mounted with a slash after it", () => {
  expect(parseMounts("/a /:/b", "/", "f").map(formatMount)).toEqual(["/a /:/b"]);
});

test("a selector's number must be finite", () => {
  expect(() => parseSelector("error<1e999")).toThrow("takes a plain number");
});
