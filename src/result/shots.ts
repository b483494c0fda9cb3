/** Counts the shots in a vendor's result, since IBM's job records give none. */
import { isObject, type JsonObject } from "../core/json.js";
import { NPY_HEAD_CHARACTERS, shapeOfNpy, sizeOf, typedValue } from "../core/npy.js";
import { atOnce, type Steps } from "../core/steps.js";
import type { Program } from "../core/task.js";
import { inSlices } from "../host/slices.js";
import { INLINE_BYTES, offLoop } from "../host/thread.js";
import { isRegister, readPubs } from "./decode.js";
import { LongText, Outline, parseResult, Samples } from "./outline.js";

/** Over all pubs and all points of their sweeps. Null if the result does not tell. It never fails. */
export async function shotsIn(result: Buffer, program: Program): Promise<number | null> {
  try {
    const outline = await inSlices(Outline.of(result, INLINE_BYTES));
    return await (outline ? inSlices(counting(outline.parse(), program)) : countInThread(result, program));
  } catch {
    return null;
  }
}

/** For a result that is large even without its bits, such as a long sweep's of an Estimator. */
export function countShots(result: Buffer, program: Program): number | null {
  return atOnce(counting(parseResult(result), program));
}
const countInThread = offLoop("result/shots", "countShots", countShots);

function* counting(parsed: unknown, program: Program): Steps<number | null> {
  const document = parsed as { data: { results: JsonObject }[] };
  let total = 0;
  if (program === "executor") for (const { results } of document.data) total += inTensors(results);
  else {
    for (const { fields, metadata } of readPubs(document)) {
      total += program === "sampler" ? inRegisters(fields) : Number(isObject(metadata) ? metadata.shots : undefined);
      yield;
    }
  }
  return Number.isSafeInteger(total) ? total : null;
}

/** All registers of a pub have the same shots, and an array's last axis is a register's bits. */
function inRegisters(fields: JsonObject): number {
  const [first] = Object.values(fields);
  if (first === undefined) return 0;
  const { array, samples } = (typedValue(first, "BitArray") ?? first) as JsonObject;
  if (samples instanceof Samples) return samples.count;
  if (Array.isArray(samples)) return samples.flat(32).length;
  const encoded = typedValue(array, "ndarray");
  const head = encoded instanceof LongText ? encoded.bytes.subarray(0, NPY_HEAD_CHARACTERS) : encoded;
  return sizeOf(shapeOfNpy(String(head)).slice(0, -1));
}

function inTensors(results: JsonObject): number {
  const register = Object.entries(results).find(([name]) => isRegister(name));
  return register ? sizeOf((register[1] as { shape: number[] }).shape.slice(0, -1)) : 0;
}
