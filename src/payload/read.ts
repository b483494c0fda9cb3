import { basename } from "node:path";
import { deflateSync } from "node:zlib";
import { invalid, QrmiError } from "../core/errors.js";
import { FORMS } from "../core/forms/forms.js";
import { isObject, type JsonObject, parseJson } from "../core/json.js";
import { settledJson } from "../core/json-text.js";
import type { Primitive, Program, Source } from "../core/task.js";
import { decodeWithDoubts, PROSE, withoutDoubts } from "../core/text.js";
import { sha256 } from "../host/digest.js";
import { show } from "./arrays.js";
import { circuitIn, hasOtherCase, withLowerKeys, withPlainCircuits, withPlainNames } from "./as-typed.js";
import { requireRoomToParse, unlessTooDeep } from "./bounds.js";
import { checkInput, type Input, wrongProgram } from "./check.js";
import { checkExecutorInput, isExecutorInput } from "./executor.js";
import { formOf, refuseOptions } from "./vendor-form.js";

/** What the command line adds to a payload file. Each replaces what the file says, in every pub. */
export interface Overrides {
  readonly shots?: number | undefined;
  readonly precision?: number | undefined;
  readonly seed?: number | undefined;
  /** Only for a circuit file, which has none of its own. */
  readonly values?: unknown;
  readonly observables?: unknown;
}

export interface PayloadFile {
  readonly program: Program;
  readonly bytes: Buffer;
  readonly source: Source;
  /** What `bytes` holds, if that is a list of pubs. */
  readonly input: Input | undefined;
}

/** Makes a checked payload from a JSON, OpenQASM or QPY file. The content tells which, not the name. */
export function parsePayload(file: Buffer, path: string, program: Primitive, overrides: Overrides = {}): PayloadFile {
  return unlessTooDeep(path, () => parse(file, path, program, overrides));
}

function parse(file: Buffer, path: string, program: Primitive, overrides: Overrides): PayloadFile {
  const isQpy = file.toString("latin1", 0, 6) === "QISKIT";
  if (!isQpy) requireRoomToParse(file, path);
  if (!isQpy && /\.qpy$/i.test(path)) throw invalid(`${path} is not a QPY file: it does not begin with "QISKIT".`);
  const { form, text, json } = isQpy ? { form: "qpy" as const, text: "", json: undefined } : readSaved(file, path);
  const source = { name: basename(path), form, sha256: sha256(file) } as const;

  try {
    const vendors = formOf(json);
    if (vendors) {
      const { shots, precision, seed, values, observables: observable } = overrides;
      refuseOptions(vendors, program, { precision, seed, values, observable });
      return { program: vendors, source, bytes: FORMS[vendors].fromFile(Buffer.from(text), shots), input: undefined };
    }
    const circuit = isQpy ? { __type__: "QuantumCircuit", __value__: deflateSync(file).toString("base64") } : text;
    const given = form === "json" ? unwrap(json, program, overrides) : aroundCircuit(circuit, program, overrides);
    if (isExecutorInput(given) || (isObject(json) && inLowerCase(json.program_id) === "executor")) {
      const { shots, precision, seed } = overrides;
      checkExecutorInput(given, program, { shots, precision, seed });
      const bytes = Buffer.from(given === json ? text : JSON.stringify(given));
      return { program: "executor", source, bytes, input: undefined };
    }
    const input = checkInput(given, program);
    const changed = applyOverrides(input, program, overrides);
    // Untouched JSON goes as it is, so that the payload's hash is the file's.
    const asItIs = given === json && !changed;
    return { program, source, input, bytes: Buffer.from(asItIs ? text : JSON.stringify(input)) };
  } catch (error) {
    throw error instanceof QrmiError ? inFile(error, path, form) : error;
  }
}

function readSaved(file: Buffer, path: string): { form: Source["form"]; text: string; json: unknown } {
  const saved = decodeWithDoubts(file, path);
  if (saved.trim() === "") throw invalid(`${path} is empty.`);
  const isJson = /^\s*[{[]/.test(saved) || (/\.json$/i.test(path) && !/^[ \t]*OPENQASM\b/m.test(saved));
  if (!isJson) return { form: "qasm", text: circuitIn(withoutDoubts(saved, path, PROSE.qasm), path), json: undefined };
  const text = withPlainCircuits(settledJson(saved, path));
  const json = parseJson(text, path);
  try {
    if (!hasOtherCase(json)) return { form: "json", text, json };
  } catch (error) {
    throw error instanceof QrmiError ? inFile(error, path, "json") : error;
  }
  const lower = withLowerKeys(text);
  return { form: "json", text: lower, json: JSON.parse(lower) };
}

/** Puts the file's name on a fault in a payload, in place of the pub where the file is just one circuit. */
export function inFile(error: QrmiError, path: string, form: Source["form"]): QrmiError {
  const [, line, rest] = (form === "qasm" && /^pub 0(?:, line (\d+))?(:? .*)$/s.exec(error.message)) || [];
  if (rest === undefined) return new QrmiError(error.code, `${path}: ${error.message}`, { cause: error });
  return new QrmiError(error.code, `${path}${line ? `:${line}` : ""}${rest}`);
}

const inLowerCase = (value: unknown): unknown => (typeof value === "string" ? value.toLowerCase() : value);

function unwrap(json: unknown, program: Primitive, { values, observables }: Overrides): unknown {
  if (values !== undefined || observables !== undefined) {
    throw invalid("--values and --observable are for .qasm and .qpy files. A JSON payload has its own in each pub.");
  }
  if (!isObject(json) || !("program_id" in json || "parameters" in json)) return json;
  const { program_id: id = program, parameters, params } = json;
  const named = inLowerCase(id);
  if (named !== program && named !== "executor") {
    if (named === "sampler" || named === "estimator") throw wrongProgram(named, `its program_id is "${named}"`);
    throw invalid(`program_id is ${show(id)}. It must be "sampler", "estimator" or "executor".`);
  }
  // "params" is the name in a Qiskit Runtime job request.
  const inner = parameters ?? params;
  if (inner == null) throw invalid('a payload with "program_id" needs its pubs inside "parameters".');
  return typeof inner === "string" ? parseJson(inner, '"parameters"') : inner;
}

function aroundCircuit(circuit: unknown, program: Primitive, { values = null, observables }: Overrides): JsonObject {
  if (program === "estimator" && observables === undefined) {
    throw invalid("a circuit file has no observables. Give them with --observable, as in --observable ZZ.");
  }
  const bound = typeof circuit === "string" ? withPlainNames(values) : values;
  const pub = program === "sampler" ? [circuit, bound] : [circuit, observables, bound];
  return { pubs: [pub], version: 2, support_qiskit: true };
}

function applyOverrides(input: Input, program: Primitive, { shots, precision, seed }: Overrides): boolean {
  if (program === "sampler" && shots !== undefined) {
    input.pubs = input.pubs.map(([circuit, values = null]) => [circuit, values, shots]);
    if ("shots" in input) input.shots = shots;
  }
  const wanted = precision ?? (shots === undefined ? undefined : 1 / Math.sqrt(shots));
  if (program === "estimator" && wanted !== undefined) {
    input.pubs = input.pubs.map(([circuit, observables, values = null]) => [circuit, observables, values, wanted]);
    if ("precision" in input) input.precision = wanted;
  }
  if (seed !== undefined) {
    const simulator = isObject(input.options?.simulator) ? input.options.simulator : {};
    input.options = { ...input.options, simulator: { ...simulator, seed_simulator: seed } };
  }
  return (shots ?? precision ?? seed) !== undefined;
}
