/** Undoes what editors and documents do to a payload's text, where only one thing can be meant. */
import { invalid } from "../core/errors.js";
import { isObject } from "../core/json.js";
import { mapStrings, within } from "../core/json-text.js";
import { pastedAdvice } from "../core/pasted.js";
import { PROSE, positionOf } from "../core/text.js";

/** OpenQASM has none of these outside its comments. An em dash is left out, as Word makes it of one hyphen or two. */
const IN_QASM: readonly [RegExp, string][] = [
  [/[\u00a0\u2007\u202f]/g, " "],
  [/[\u200b\u2060\ufeff]/g, ""],
  [/[“”„]/g, '"'],
  [/[\u2010\u2011\u2013\u2212]/g, "-"],
  [/→/g, "->"],
];
const COMMENT_OR_CODE = /(\/\/[^\n]*|\/\*[\s\S]*?(?:\*\/|$))|[^/]+/g;
const NOT_ASCII = /[^\0-\x7f]/;

/** A large circuit that only has a θ is passed over. */
const mayNeedMending = (text: string): boolean =>
  NOT_ASCII.test(text) && /[\u00a0\u2007-\u2212\ufeff]|\p{M}/u.test(text);

/** A name cannot have an accent apart from its letter. NFC alone would also turn the sign for ohm into omega. */
const composed = (text: string): string => text.replace(/\P{M}\p{M}+/gu, (letter) => letter.normalize());

function plainQasm(text: string): string {
  if (!mayNeedMending(text)) return text;
  const plain = (code: string): string => IN_QASM.reduce((all, [form, put]) => all.replace(form, put), composed(code));
  return text.replace(COMMENT_OR_CODE, (part, comment?: string) => comment ?? plain(part));
}

/** The text of a circuit's own file. It throws for what Qiskit would only call an unexpected character. */
export function circuitIn(saved: string, path: string): string {
  const text = plainQasm(saved).replace(/^([ \t]*)openqasm(?=[ \t]+\d)/im, "$1OPENQASM");
  if (!NOT_ASCII.test(text) && !text.includes("```")) return text;
  const code = text.replace(PROSE.qasm, (prose) => prose.replace(/[^\n]/g, " "));
  const refuse = (at: number, cause: string): void => {
    if (at >= 0) throw invalid(`${path}:${positionOf(code, at).line}: ${cause}`);
  };
  const pasted = code.search(/^```|^(?![ \t]*(#?pragma|@))[^\n]*[—‘’]/m);
  refuse(pasted, `this is not OpenQASM.${pastedAdvice(code.slice(pasted).split("\n", 1)[0] ?? "")}`);
  if (/^\s*OPENQASM\s+2/.test(code))
    refuse(code.search(NOT_ASCII), "OpenQASM 2 has only ASCII letters in its names. Rename it, or use OpenQASM 3.");
  return text;
}

/** For values that come apart from a circuit that `circuitIn` gave. */
export function withPlainNames(values: unknown): unknown {
  if (!isObject(values)) return values;
  const plain = Object.fromEntries(Object.entries(values).map(([name, each]) => [composed(name), each]));
  return Object.keys(plain).length < Object.keys(values).length ? values : plain;
}

/** The circuits that are text, and the names of their parameters. */
export function withPlainCircuits(json: string): string {
  if (!mayNeedMending(json)) return json;
  let isText = false;
  return mapStrings(json, (written, keys, isKey) => {
    if (!keys.slice(0, 2).some((key) => key.toLowerCase() === "pubs")) return written;
    if (isKey) {
      isText &&= written !== '"__type__"';
      return isText ? within(written, composed) : written;
    }
    if (keys.at(-1)?.toLowerCase() !== "pubs" || !written.includes(";")) return written;
    isText = true;
    return within(written, plainQasm);
  });
}

const WRAPPERS = ["parameters", "params", "iqmjson"];
const KEYS = [
  ...WRAPPERS,
  ...["program_id", "pubs", "version", "options", "shots", "precision", "support_qiskit", "resilience_level"],
  ...["quantum_program", "schema_version", "sequence", "job_runs", "job_type", "circuits", "use_timeslot", "tag"],
];
/** Below these, and below `MOST_LEVELS`, names are the user's own. */
const OPEN_ENDED = ["experimental", "__value__", "noise_model"];
const MOST_LEVELS = 4;

/** Which keys below `above` have a fixed spelling, in lower case: IBM's options all have. */
function fixedKeys(above: readonly string[]): "all" | readonly string[] {
  if (above.length > MOST_LEVELS) return [];
  const [first, ...rest] = WRAPPERS.includes(above[0] ?? "") ? above.slice(1) : above;
  if (first === undefined) return KEYS;
  return first === "options" && !rest.some((key) => OPEN_ENDED.includes(key)) ? "all" : [];
}

function spelling(key: string, above: readonly string[]): string {
  const fixed = fixedKeys(above);
  return fixed === "all" || fixed.includes(key.toLowerCase()) ? key.toLowerCase() : key;
}

/** Throws for two keys that differ only by case. */
export function hasOtherCase(value: unknown, above: readonly string[] = []): boolean {
  if (!isObject(value) || fixedKeys(above).length === 0) return false;
  const seen = new Map<string, string>();
  const found = Object.entries(value).map(([written, inner]) => {
    const key = spelling(written, above);
    if (seen.has(key)) throw invalid(`"${seen.get(key)}" and "${written}" are the same key. Remove one.`);
    seen.set(key, written);
    return hasOtherCase(inner, [...above, key]) || key !== written;
  });
  return found.includes(true);
}

/** Otherwise "Shots" would be passed over in silence. */
export const withLowerKeys = (json: string): string =>
  mapStrings(json, (written, keys, isKey) => (isKey ? within(written, (key) => spelling(key, keys)) : written));
