/** Reads a primitive's result, in IBM's typed or plain form, as far as `qrun` shows it. */
import { inflateSync } from "node:zlib";
import { causeOf, QrmiError } from "../core/errors.js";
import type { Counts, Form } from "../core/forms/form.js";
import { FORMS, hasForm } from "../core/forms/forms.js";
import { isObject, type JsonObject } from "../core/json.js";
import { decodeNpy, sizeOf, typedValue } from "../core/npy.js";
import { isPrimitive, type Program } from "../core/task.js";
import { LongText, parseResult, Samples } from "./outline.js";
import { tallyRows, tallySamples } from "./samples.js";
import type { Nested } from "./tally.js";

export type { Counts, Nested };

/** Bit 0 is the rightmost, unless the result has a vendor's `form`, which then says. */
export type Summary =
  | { readonly program: "sampler"; readonly pubs: Map<string, Nested<Counts>>[]; readonly form?: Form }
  | { readonly program: "estimator"; readonly pubs: { evs: Nested<number>; stds: Nested<number> }[] };

export function summarize(result: Buffer, program: Program): Summary | undefined {
  try {
    if (hasForm(program)) {
      const pubs = FORMS[program].counts(object(JSON.parse(result.toString()), "its value"));
      return pubs && { program: "sampler", pubs, form: FORMS[program] };
    }
    if (program === "executor") return executorCounts(object(parseResult(result), "its value"));
    if (!isPrimitive(program)) throw new Error(`only its vendor's client reads a ${program} result`);
    const pubs = pubFields(parseResult(result));
    if (program === "estimator") {
      return { program, pubs: pubs.map(({ evs, stds }) => ({ evs: numbers(evs), stds: numbers(stds) })) };
    }
    const registers = (fields: JsonObject): [string, Nested<Counts>][] =>
      Object.entries(fields).map(([name, bits]) => [name, counts(bits)]);
    return { program, pubs: pubs.map((fields) => new Map(registers(fields))) };
  } catch (error) {
    throw new QrmiError(
      "output_failed",
      `the resource's result is not ${/^[aeiou]/.test(program) ? "an" : "a"} ${program} result: ${causeOf(error)}.`,
    );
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
  return readPubs(result).map(({ fields }) => fields);
}

export function readPubs(result: unknown): { fields: JsonObject; metadata: unknown }[] {
  const typed = typedValue(result, "PrimitiveResult");
  const pubs = typed ? object(typed, "its value").pub_results : object(result, "its value").results;
  if (!Array.isArray(pubs)) throw new Error("it has no list of pubs");
  return pubs.map((pub) => {
    const { data, metadata } = object(
      typed ? typedValue(pub, "SamplerPubResult", "EstimatorPubResult", "PubResult") : pub,
      "a pub",
    );
    const fields = typed ? object(typedValue(data, "DataBin"), "a pub's data").fields : data;
    return { fields: object(fields, "a pub's data"), metadata };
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
  if (typeof value !== "string" && !(value instanceof LongText)) throw new Error("evs or stds is missing");
  const { type, shape, data } = decodeNpy(String(value));
  if (type !== "<f8") throw new Error(`its values have the type ${type}`);
  return nest(shape, (index) => data.readDoubleLE(index * 8));
}

function counts(field: unknown): Nested<Counts> {
  const { array, samples, num_bits: bits } = object(typedValue(field, "BitArray") ?? field, "a register");
  if (typeof bits !== "number") throw new Error("a register has no num_bits");
  if (samples instanceof Samples) return tallySamples(samples, bits);
  if (samples !== undefined) throw new Error("a register's samples are not hexadecimal strings");

  const { type, shape, data } = decodeNpy(String(typedValue(array, "ndarray")));
  const [shots, width] = shape.slice(-2);
  if (type !== "|u1" || shots === undefined || width !== Math.ceil(bits / 8)) {
    throw new Error("a register is not packed bits");
  }
  const rowsAt = (point: number): Buffer => data.subarray(point * shots * width, (point + 1) * shots * width);
  return nest(shape.slice(0, -2), (point) => tallyRows(rowsAt(point), shots, bits));
}

/** An executor's other tensors are for undoing its twirling. */
export const isRegister = (name: string): boolean => !/^(measurement_flips\.|pauli_signs$)/.test(name);

/** Undefined unless the bits are the outcomes as they stand. Twirled ones have yet to be flipped back, for one. */
function executorCounts({ data, semantic_role: role, passthrough_data: notes }: JsonObject): Summary | undefined {
  if (!Array.isArray(data)) throw new Error("it has no list of items");
  const items = data.map((item) => Object.entries(object(object(item, "an item").results, "an item's results")));
  const isBits = ([name, tensor]: [string, unknown]): boolean =>
    isObject(tensor) && tensor.dtype === "bool" && isRegister(name);
  const isTwirled = isObject(notes) && isObject(notes.post_processor) && notes.post_processor.twirling === true;
  if ((role ?? "sampler_v2") !== "sampler_v2" || isTwirled || !items.flat().every(isBits)) return undefined;
  const pubs = items.map(
    (fields) => new Map(fields.map(([name, tensor]) => [name, countTensor(tensor as JsonObject)])),
  );
  return { program: "sampler", pubs };
}

/** The bits of the whole tensor are packed together, lowest first. */
function countTensor({ data, shape }: JsonObject): Nested<Counts> {
  const lengths = Array.isArray(shape) ? (shape as number[]) : [];
  const [shots, bits] = lengths.slice(-2);
  const packed = inflateSync(Buffer.from(String(data), "base64"));
  if (shots === undefined || bits === undefined || packed.length * 8 < sizeOf(lengths)) {
    throw new Error("a register does not fit its shape");
  }
  const width = Math.ceil(bits / 8);
  return nest(lengths.slice(0, -2), (point) => {
    const rows = Buffer.alloc(shots * width);
    for (let shot = 0; shot < shots; shot++) {
      for (let byte = 0; byte < width; byte++) {
        const from = (point * shots + shot) * bits + 8 * byte;
        const at = Math.floor(from / 8);
        rows[(shot + 1) * width - 1 - byte] = ((packed[at] ?? 0) | ((packed[at + 1] ?? 0) << 8)) >> (from % 8);
      }
    }
    return tallyRows(rows, shots, bits);
  });
}
