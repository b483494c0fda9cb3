import fc from "fast-check";
import { expect, test } from "vitest";
import { BACKEND_TYPES } from "../../src/backends/types.js";
import { readEntries } from "../../src/config/entries.js";
import { readConfig } from "../../src/config/resources.js";
import { QrmiError } from "../../src/core/errors.js";
import { type Condition, parseSelector } from "../../src/core/selector.js";
import { damagedText, FUZZING, runs } from "../fuzz/runs.js";

const space = fc.constantFrom(" ", "\t", "  ", " \\\n", "\\\n  ", " \\ # why\n# more\n\t");
const key = fc.oneof(fc.stringMatching(/^[a-z][a-z_]{0,8}$/), fc.constantFrom("__proto__", "constructor"));
const value = fc.string({ unit: fc.constantFrom(..."ab1=#\\ ,'é/$") });
const written = (text: string) => (/\s|\\($|#)/.test(text) ? `"${text}"` : text);

test("a config's entries come back from their text, however it is laid out", FUZZING, () => {
  const entry = fc.uniqueArray(fc.tuple(key, value, space), { minLength: 1, selector: ([name]) => name });
  const property = fc.property(fc.array(entry), (entries) => {
    const text = entries
      .map((all) => all.map(([name, text, gap], at) => `${at ? gap : ""}${name}=${written(text)}`).join(""))
      .join(" # end\n\n");
    const read = readEntries(text, (_, line, message) => expect.fail(`${line}: ${message}`));
    expect(read.map(({ settings }) => [...settings].map(([name, { value }]) => [name, value]))).toEqual(
      entries.map((all) => all.map(([name, text]) => [name, text])),
    );
  });
  fc.assert(property, runs(150));
});

test("any keys of any type give resources or problems, and never throw", FUZZING, () => {
  const odd = fc.constantFrom(
    "",
    "0",
    "1e9",
    "yes",
    "a,b",
    "__proto__",
    "http://127.0.0.1:1",
    "http://[",
    "crn:v1:a",
    "%",
  );
  const line = fc.constantFrom(...Object.entries(BACKEND_TYPES)).chain(([type, { settings }]) => {
    const name = fc.constantFrom(...Object.keys(settings.shape), "lanes", "pool", "__proto__", "constructor");
    return fc
      .array(fc.tuple(name, odd))
      .map((all) => `name=q type=${type} ${all.map((pair) => pair.join("=")).join(" ")}`);
  });
  const site = damagedText(
    ["name=q type=simulator\nadmin_users=a\nquota_seconds=5 user=* qpu=q period=day\n"],
    ["__proto__", "="],
  );
  const property = fc.property(fc.oneof(line, site), (text) => {
    const { definitions, problems } = readConfig(text, "/nowhere/qpu.conf", BACKEND_TYPES);
    expect(definitions.length + problems.length).toBeGreaterThan(0);
  });
  fc.assert(property, runs(150));
});

const print = (each: Condition) =>
  "word" in each ? `${each.key}${each.isEqual ? "=" : "!="}${each.word}` : `${each.key}${each.operator}${each.number}`;

test("a selector is refused, or comes back from its print", FUZZING, () => {
  const samples = ["qubits>=100&error<0.01", "pool && Gate == CZ & simulated=no", "name!=a & t1 > 1e-4"];
  const property = fc.property(damagedText(samples, [..."&<>=!. 9", "e999", "constructor"]), (text) => {
    let conditions: Condition[];
    try {
      conditions = parseSelector(text);
    } catch (error) {
      return void expect(error).toBeInstanceOf(QrmiError);
    }
    expect(parseSelector(conditions.map(print).join("&"))).toEqual(conditions);
  });
  fc.assert(property, runs(400));
});
