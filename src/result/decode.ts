/** Reads a primitive's result, in IBM's typed or plain form, as far as `qrun` shows it. */
import { causeOf, QrmiError } from "../core/errors.js";
import { isObject, type JsonObject } from "../core/json.js";
import { decodeNpy, sizeOf, typedValue } from "../core/npy.js";
import type { Program } from "../core/task.js";

export type Nested<T> = T | Nested<T>[];

/** How often each bit string came up, in the order of the strings. Bit 0 is the rightmost. */
export type Counts = Map<string, number>;

export type Summary =
  | { readonly program: "sampler"; readonly pubs: Map<string, Nested<Counts>>[] }
  | { readonly program: "estimator"; readonly pubs: { evs: Nested<number>; stds: Nested<number> }[] };

export function summarize(result: Buffer, program: Program): Summary {
  try {
    const pubs = pubFields(JSON.parse(result.toString()));
    if (program === "estimator") {
      return { program, pubs: pubs.map(({ evs, stds }) => ({ evs: numbers(evs), stds: numbers(stds) })) };
    }
    const registers = (fields: JsonObject): [string, Nested<Counts>][] =>
      Object.entries(fields).map(([name, bits]) => [name, counts(bits)]);
    return { program, pubs: pubs.map((fields) => new Map(registers(fields))) };
  } catch (error) {
    throw new QrmiError("output_failed", `the resource's result is not a ${program} result: ${causeOf(error)}.`);
  }
}

/** Each element of a nested list with its index, in row-major order. */
export function* elements<T>(nested: Nested<T>, index: number[] = []): Generator<[number[], T]> {
  if (!Array.isArray(nested)) yield [index, nested];
  else for (const [at, inner] of nested.entries()) yield* elements(inner, [...index, at]);
}

function object(value: unknown, what: string): JsonObject {
  if (isObject(value)) return value;
  throw new Error(`${what} is missing`);
}

function pubFields(result: unknown): JsonObject[] {
  const typed = typedValue(result, "PrimitiveResult");
  const pubs = typed ? object(typed, "its value").pub_results : object(result, "its value").results;
  if (!Array.isArray(pubs)) throw new Error("it has no list of pubs");
  return pubs.map((pub) => {
    const { data } = object(
      typed ? typedValue(pub, "SamplerPubResult", "EstimatorPubResult", "PubResult") : pub,
      "a pub",
    );
    return object(typed ? object(typedValue(data, "DataBin"), "a pub's data").fields : data, "a pub's data");
  });
}

function nest<T>(shape: readonly number[], element: (index: number) => T, start = 0): Nested<T> {
  const [length, ...rest] = shape;
  if (length === undefined) return element(start);
  return Array.from({ length }, (_, at) => nest(rest, element, start + at * sizeOf(rest)));
}

function numbers(field: unknown): Nested<number> {
  const value = typedValue(field, "ndarray") ?? field;
  if (typeof value === "number" || Array.isArray(value)) return value;
  if (typeof value !== "string") throw new Error("evs or stds is missing");
  const { type, shape, data } = decodeNpy(value);
  if (type !== "<f8") throw new Error(`its values have the type ${type}`);
  return nest(shape, (index) => data.readDoubleLE(index * 8));
}

function counts(field: unknown): Nested<Counts> {
  const { array, samples, num_bits: bits } = object(typedValue(field, "BitArray") ?? field, "a register");
  if (typeof bits !== "number") throw new Error("a register has no num_bits");
  if (Array.isArray(samples)) return countSamples(samples, bits);

  const { type, shape, data } = decodeNpy(String(typedValue(array, "ndarray")));
  const [shots, width] = shape.slice(-2);
  if (type !== "|u1" || shots === undefined || width === undefined) throw new Error("a register is not packed bits");
  // Numbers make far quicker keys than strings, and hold 6 bytes exactly.
  const read = (at: number): number | string =>
    width > 6 ? `0x${data.toString("hex", at, at + width)}` : width && data.readUIntBE(at, width);
  return nest(shape.slice(0, -2), (point) => tally(shots, (shot) => read((point * shots + shot) * width), bits));
}

function countSamples(samples: readonly unknown[], bits: number): Nested<Counts> {
  if (samples.every(Array.isArray)) return samples.map((inner) => countSamples(inner, bits));
  return tally(samples.length, (shot) => samples[shot] as string, bits);
}

function tally(shots: number, sample: (shot: number) => number | string, bits: number): Counts {
  const seen = new Map<number | string, number>();
  for (let shot = 0; shot < shots; shot++) {
    const key = sample(shot);
    seen.set(key, (seen.get(key) ?? 0) + 1);
  }
  const byString: Counts = new Map();
  for (const [key, count] of seen) {
    const text = bits === 0 ? "" : BigInt.asUintN(bits, BigInt(key)).toString(2).padStart(bits, "0");
    byString.set(text, (byString.get(text) ?? 0) + count);
  }
  return new Map([...byString].sort(([one], [other]) => (one < other ? -1 : 1)));
}
