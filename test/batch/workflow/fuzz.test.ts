import fc from "fast-check";
import { expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { documentOf, plain } from "../../../src/batch/workflow/document.js";
import { FUZZING, runs } from "../../fuzz/runs.js";

const read = (text: string) => plain(documentOf(text, "f"));

test("a document gives what was written into it, with its aliases, and with tabs for its indentation", FUZZING, () => {
  const text = fc.string({ unit: fc.constantFrom(..."a1:#-*&!'\"{ é") }).map((rest) => `x${rest}`);
  const { map } = fc.letrec<{ map: object; value: unknown }>((tie) => ({
    map: fc.dictionary(fc.constantFrom("a", "b", "constructor"), tie("value"), { noNullPrototype: true }),
    value: fc.oneof({ maxDepth: 2 }, text, fc.array(text, { maxLength: 2 }), tie("map")),
  }));
  const property = fc.property(map, map, (shared, own) => {
    const value = { one: shared, own, two: shared };
    const written = stringify(value, { lineWidth: 0 });
    expect(JSON.stringify(read(written))).toBe(JSON.stringify(value));
    expect(JSON.stringify(read(written.replace(/^ +/gm, (spaces) => "\t".repeat(spaces.length / 2))))).toBe(
      JSON.stringify(value),
    );
  });
  fc.assert(property, runs(25));
});

test("an alias is the last anchor of its name before it, as the library has it", () => {
  const text = "a: &x one\nb: &y [*x]\nc: &x two\nd: *y\ne: *x\nf: &m {k: v}\ng: {<<: *m, l: *x}\n";
  expect(read(text)).toEqual(parse(text, { merge: true }));
});

const doubling = (seed: string) =>
  `a0: &a0 ${seed}\n${Array.from({ length: 24 }, (_, at) => `a${at + 1}: &a${at + 1} [*a${at}, *a${at}, *a${at}, *a${at}]\n`).join("")}`;

test.each([
  ["aliases of aliases", doubling("x"), "too large or too deep"],
  ["aliases of a long text", doubling("x".repeat(500_000)), "too large or too deep"],
  ["brackets", "[".repeat(5000), "too deep"],
  ["lists in lists", `${"- ".repeat(5000)}x`, "too deep"],
  ["__proto__", "execution:\n  __proto__: {nodes: 9}", "f:2: __proto__ cannot be a key"],
])("a document of %s is refused", (_, text, message) => {
  expect(() => read(text)).toThrow(message);
});
