/** The shapes of a pub's values and observables, by the rules of Qiskit's own containers. */
import { causeOf, codeOf, invalid } from "../core/errors.js";
import { isObject } from "../core/json.js";
import { decodeNpy, shapeOfNpy, typedValue } from "../core/npy.js";
import { plural, suggest } from "../core/wording.js";

export type Shape = readonly number[];

export function show(value: unknown): string {
  const text = typeof value === "number" ? String(value) : (JSON.stringify(value) ?? "nothing");
  return text.length > 40 ? `${text.slice(0, 40)}…` : text;
}

/** NumPy allows no more, and the limit keeps absurd nesting from overflowing the stack. */
const MAX_DIMENSIONS = 32;

/** The shape of nested lists, whose other elements are each shown to `check`. */
function shapeOf(value: unknown, what: string, check: (element: unknown) => void, depth = 0): Shape {
  if (!Array.isArray(value)) {
    check(value);
    return [];
  }
  if (depth >= MAX_DIMENSIONS) throw invalid(`${what} are nested more than ${MAX_DIMENSIONS} deep.`);
  const [first = [], ...others] = value.map((element) => shapeOf(element, what, check, depth + 1));
  if (others.some((shape) => shape.length !== first.length || shape.some((length, axis) => length !== first[axis]))) {
    throw invalid(`${what} are ragged: their lists differ in length.`);
  }
  return [value.length, ...first];
}

/** Beyond this an array is taken at its header's word, as a few bytes can inflate to more than there is memory. */
const MAX_CHECKED_BYTES = 2 ** 24;

function shapeOfPacked(base64: string): Shape {
  try {
    return decodeNpy(base64, MAX_CHECKED_BYTES).shape;
  } catch (error) {
    if (codeOf(error) === "ERR_BUFFER_TOO_LARGE") return shapeOfNpy(base64);
    throw error;
  }
}

export function numbersShape(value: unknown, pub: string): Shape {
  const encoded = typedValue(value, "ndarray");
  if (typeof encoded === "string") {
    try {
      return shapeOfPacked(encoded);
    } catch (error) {
      throw invalid(`${pub}: its array of values cannot be read: ${causeOf(error)}.`);
    }
  }
  return shapeOf(encoded ?? value, `${pub}: its values`, (element) => {
    if (!Number.isFinite(element))
      throw invalid(`${pub} has the value ${show(element)}, which is not a finite number.`);
  });
}

/** The shape of the sweep, or undefined where that depends on `parameters` and they are not known here. */
export function sweepShape(values: unknown, parameters: readonly string[] | undefined, pub: string): Shape | undefined {
  if (isObject(values) && !("__type__" in values)) return namedSweepShape(values, parameters, pub);
  const shape = values == null ? [0] : numbersShape(values, pub);
  if (!parameters) return undefined;
  const given = shape.at(-1) ?? 1;
  if (given === parameters.length) return shape.slice(0, -1);
  // For a single parameter the last axis may be left out.
  if (parameters.length === 1 && given > 0) return shape;
  throw invalid(`${pub} has ${plural(parameters.length, "parameter")} but ${plural(given, "value")}.`);
}

function namedSweepShape(values: object, parameters: readonly string[] | undefined, pub: string): Shape {
  const shapes = Object.entries(values).map(([name, value]) => {
    if (parameters && !parameters.includes(name)) {
      throw invalid(
        `${pub} has a value for "${name}", which is not one of its parameters.${suggest(name, parameters)}`,
      );
    }
    const shape = numbersShape(value, pub);
    return shape.at(-1) === 1 ? shape.slice(0, -1) : shape;
  });
  const missing = parameters?.find((name) => !Object.hasOwn(values, name));
  if (missing) throw invalid(`${pub} has no value for its parameter "${missing}".`);
  return shapes.reduce((one, other) => broadcast(one, other, `${pub}: its named values`), []);
}

export function observablesShape(observables: unknown, pub: string): Shape {
  let width: number | undefined;
  const shape = shapeOf(observables, `${pub}: its observables`, (observable) => {
    const terms = typeof observable === "string" ? { [observable]: 1 } : observable;
    if (!isObject(terms) || Object.keys(terms).length === 0) {
      throw invalid(
        `${pub} has the observable ${show(observable)}. Give a label such as "ZZ", or {"ZZ": 0.5, "XX": 1}.`,
      );
    }
    for (const [label, coefficient] of Object.entries(terms)) {
      if (!/^[IXYZ01+\-rl]+$/.test(label))
        throw invalid(`${pub}: ${show(label)} is not a Pauli label of I, X, Y and Z.`);
      if (!Number.isFinite(coefficient))
        throw invalid(`${pub}: the coefficient of ${show(label)} is not a real number.`);
      width ??= label.length;
      if (label.length !== width) throw invalid(`${pub} has observables on both ${width} and ${label.length} qubits.`);
    }
  });
  if (width === undefined) throw invalid(`${pub} has no observables.`);
  return shape;
}

export function broadcast(one: Shape, other: Shape, what: string): Shape {
  return Array.from({ length: Math.max(one.length, other.length) }, (_, index) => {
    const [a, b] = [one.at(-1 - index) ?? 1, other.at(-1 - index) ?? 1];
    if (a === b || a === 1 || b === 1) return a === 1 ? b : a;
    throw invalid(`${what} have the shapes (${one.join(", ")}) and (${other.join(", ")}), which do not broadcast.`);
  }).reverse();
}
