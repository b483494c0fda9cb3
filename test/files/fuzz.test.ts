/** Any bytes, in any kind of file, give a value or a refusal. */
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are for the product to expand
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import iconv from "iconv-lite";
import { expect, test } from "vitest";
import { decodeText, PROSE } from "../../src/core/text.js";
import { readText } from "../../src/host/files.js";
import { damaged, FUZZING, reshaped, runs } from "../fuzz/runs.js";
import { scratchInMemory } from "../support/scratch.js";
import { KINDS, outcomeOf } from "./kinds.js";
import { readInPython } from "./python.js";

const WORDS = [
  ...[..."\"'\\#={}[]:,&*!|>-$\t\r\ufeff\u00a0\u2028“”\x1a"],
  ...["__proto__", "constructor", "toString", "${", "${constructor}", "<<: ", "&a ", "*a", '"""', "\\ud800", "\\u0000"],
  ...["null", "1e999", "\n\t", "\n- ", " name=", " machine "],
];

/** An enroot.conf is run by bash, which noise must not reach. test/containers/fuzz.test.ts gives it chosen words. */
const INERT = Object.entries(KINDS).filter(([name]) => name !== "enroot.conf");

test.each(INERT)("%s, when damaged, is read or refused", FUZZING, (_, kind) => {
  const path = join(scratchInMemory(), kind.file);
  const text = kind.text("Søren’s", "Müller");
  const samples = [text, text, text, iconv.encode(text, "windows-1252"), iconv.encode(text, "utf-16")];
  const shapes = kind.file.endsWith(".json")
    ? [reshaped(JSON.parse(text), [JSON.parse('{"__proto__": {"polluted": 1}}')]).map((each) => JSON.stringify(each))]
    : [];
  const property = fc.property(fc.oneof(damaged(samples, WORDS), ...shapes), (bytes) => {
    writeFileSync(path, bytes);
    const outcome = outcomeOf(() => kind.read(path));
    if ("error" in outcome) expect(outcome.error).toContain(path);
    // An escape in JSON can ask for half a pair. A byte that was not read must never pass as one.
    else if (!/\\ud/i.test(String(bytes).replaceAll("\0", "")))
      expect(JSON.stringify(outcome)).not.toMatch(/\\udc[89a-f]/);
  });
  fc.assert(property, runs(60));
  expect({}).not.toHaveProperty("polluted");
});

const line = fc.string({ unit: "grapheme" }).map((text) => `a${text}`.replace(/[\r\n\u2028\u2029]/g, ""));

test("text comes back from each form of Unicode, with any line ends", FUZZING, () => {
  const form = fc.constantFrom("utf-8", "utf-16le", "utf-16be", "utf-32le", "utf-32be");
  const saving = fc.tuple(fc.array(line, { minLength: 1 }), form, fc.boolean(), fc.constantFrom("\n", "\r\n", "\r"));
  const property = fc.property(saving, ([lines, encoding, addBOM, end]) => {
    expect(decodeText(iconv.encode(lines.join(end), encoding, { addBOM }), "f")).toBe(lines.join("\n"));
  });
  fc.assert(property, runs(200));
});

test("in prose, each byte is what iconv-lite says of Windows-1252", () => {
  const bytes = Buffer.from([0x61, ...Array.from({ length: 128 }, (_, at) => 0x80 + at)]);
  expect(decodeText(bytes, "f", PROSE.all)).toBe(iconv.decode(bytes, "windows-1252"));
});

test("a word from a Latin code page of Windows is read rightly or refused", () => {
  for (const page of ["windows-1250", "windows-1252", "windows-1254"]) {
    const outcomes = Array.from({ length: 128 }, (_, at) => {
      const bytes = Buffer.of(0x61, 0x80 + at);
      const outcome = outcomeOf(() => decodeText(bytes, "f"));
      if ("value" in outcome) expect(outcome.value).toBe(iconv.decode(bytes, page));
      return outcome;
    });
    expect(outcomes.filter((each) => "value" in each)).toHaveLength(47);
  }
});

test("Python's reader gives the same text or the same message", FUZZING, () => {
  const folder = scratchInMemory();
  const text = "# Søren’s\r\nname=Müller “café” password = Größe\n\ufeffkey: 'é' € été\x1a";
  const samples = ["utf-8", "windows-1252", "windows-1252", "utf-16", "utf-16be", "utf-32"].map((each) =>
    iconv.encode(text, each),
  );
  const paths = fc.sample(fc.oneof(damaged(samples, WORDS), fc.uint8Array()), runs(400)).map((bytes, at) => {
    writeFileSync(join(folder, String(at)), bytes);
    return join(folder, String(at));
  });
  expect(readInPython(paths.map((path) => ["text", path]))).toEqual(
    paths.map((path) => outcomeOf(() => readText(path))),
  );
});
