/** The checks that need no Qiskit. They catch a payload's mistakes before it waits for a QPU, let alone runs. */
import { invalid, QrmiError } from "../core/errors.js";
import { isObject, type JsonObject } from "../core/json.js";
import { typedValue } from "../core/npy.js";
import type { Primitive } from "../core/task.js";
import { broadcast, observablesShape, show, sweepShape } from "./arrays.js";

/** A primitive's input, with every pub as a list. */
export interface Input extends JsonObject {
  pubs: unknown[][];
  options?: JsonObject;
}

const COMMANDS: Record<Primitive, string> = { sampler: "sample", estimator: "estimate" };
const FORMS: Record<Primitive, string> = {
  sampler: "[circuit, values, shots]",
  estimator: "[circuit, observables, values, precision]",
};

export class WrongProgram extends QrmiError {}

export function wrongProgram(actual: Primitive, evidence: string): Error {
  const kind = actual === "sampler" ? "a Sampler" : "an Estimator";
  return new WrongProgram("invalid_input", `this is ${kind} payload (${evidence}). Use \`qrun ${COMMANDS[actual]}\`.`);
}

export function checkInput(input: unknown, program: Primitive): Input {
  if (!isObject(input) || !Array.isArray(input.pubs)) {
    throw invalid(`a payload needs a list of pubs: {"pubs": [${FORMS[program]}]}.`);
  }
  if (input.pubs.length === 0) throw invalid('"pubs" is empty, so there is nothing to run.');
  if ((input.version ?? 2) !== 2)
    throw invalid(`"version" is ${show(input.version)}, and only version 2 is supported.`);
  if (input.options != null && !isObject(input.options)) throw invalid('"options" must be an object.');

  const pubs = input.pubs.map((pub): unknown[] => (Array.isArray(pub) ? pub : [pub]));
  pubs.forEach((pub, index) => {
    checkPub(pub, program, `pub ${index}`);
  });
  if (program === "sampler" && input.precision != null) throw wrongProgram("estimator", 'it has "precision"');
  if (program === "sampler" && pubs.every(([circuit]) => typeof circuit === "string" && isUnmeasured(circuit))) {
    throw invalid("nothing is measured, so there would be nothing to count. Add measurements.");
  }
  checkShots(input.shots, '"shots"');
  checkPrecision(input.precision, '"precision"');
  return { ...input, pubs };
}

function checkPub(pub: readonly unknown[], program: Primitive, name: string): void {
  const [circuit, second] = pub;
  if (typeof circuit !== "string" && typeof typedValue(circuit, "QuantumCircuit") !== "string") {
    throw invalid(
      `${name} must begin with a circuit, as OpenQASM text or a typed QuantumCircuit, not ${show(circuit)}.`,
    );
  }
  if (typeof circuit === "string" && circuit.trim() === "") throw invalid(`${name}: the circuit is empty.`);
  const parameters = typeof circuit === "string" ? declaredInputs(circuit) : undefined;
  const leaf = firstLeaf(second);

  if (program === "sampler") {
    if (isObservable(leaf, parameters)) throw wrongProgram("estimator", `${name} has observables`);
    sweepShape(second, parameters, name);
    checkShots(pub[2], `${name}: shots`);
  } else {
    const isValues = leaf == null || typeof leaf === "number" || typedValue(leaf, "ndarray") !== undefined;
    if (isValues) throw wrongProgram("sampler", `${name} has no observables`);
    const observables = observablesShape(second, name);
    const sweep = sweepShape(pub[2], parameters, name);
    if (sweep) broadcast(observables, sweep, `${name}: its observables and values`);
    checkPrecision(pub[3], `${name}: precision`);
  }
  if (pub.length > (program === "sampler" ? 3 : 4))
    throw invalid(`${name} has ${pub.length} parts. A pub is ${FORMS[program]}.`);
}

/**
 * The names that OpenQASM 3 text declares with `input`. This only looks for those statements: whether the text is
 * valid is for Qiskit to say. Undefined if one has a form that it does not know.
 */
export function declaredInputs(qasm: string): string[] | undefined {
  const code = qasm.replace(/"[^"\n]*"|\/\/.*|\/\*[\s\S]*?(?:\*\/|$(?![\s\S]))|^[ \t]*(?:#?pragma\b|@\w).*/gm, " ");
  if (/^\s*OPENQASM\s+2/.test(code)) return [];
  const statements = code.match(/(?<![\p{L}\p{N}_])input\s[^;]*/gu) ?? [];
  const names = statements.map((text) => /^input\s+(?:float|angle)(?:\s*\[[^\]]*\]\s*|\s+)(\S+)\s*$/.exec(text)?.[1]);
  return names.every((name) => name !== undefined) ? names : undefined;
}

/** Text that does not even declare qubits is left to Qiskit, which can say what is wrong with it. */
function isUnmeasured(qasm: string): boolean {
  return /\b(qubit|qreg)\b|\$\d/.test(qasm) && !/\b(measure|bit|creg)/.test(qasm);
}

function firstLeaf(value: unknown): unknown {
  let leaf = value;
  while (Array.isArray(leaf)) leaf = leaf[0];
  return leaf;
}

/** A map from Pauli labels looks like a map from parameter names, and a parameter may well be called X. */
function isObservable(leaf: unknown, parameters: readonly string[] | undefined): boolean {
  const isLabel = (text: string): boolean => /^[IXYZ]+$/.test(text);
  if (typeof leaf === "string") return isLabel(leaf);
  const keys = isObject(leaf) ? Object.keys(leaf) : [];
  const mayBeName = (key: string): boolean => parameters?.includes(key) ?? key.length === 1;
  return keys.length > 0 && keys.every(isLabel) && !keys.every(mayBeName);
}

function checkShots(shots: unknown, what: string): void {
  if (shots == null || (Number.isSafeInteger(shots) && (shots as number) > 0)) return;
  throw invalid(`${what} must be a whole number above 0, not ${show(shots)}.`);
}

function checkPrecision(precision: unknown, what: string): void {
  if (precision == null || (Number.isFinite(precision) && (precision as number) >= 0)) return;
  throw invalid(`${what} must be a number of 0 or more, not ${show(precision)}.`);
}
