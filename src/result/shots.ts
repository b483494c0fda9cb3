/** Counts the shots in a vendor's result, since IBM's job records give none. */
import { once } from "node:events";
import { join } from "node:path";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { isObject, type JsonObject } from "../core/json.js";
import { shapeOfNpy, sizeOf, typedValue } from "../core/npy.js";
import type { Program } from "../core/task.js";
import { PACKAGE_ROOT } from "../host/package.js";
import { readPubs } from "./decode.js";

/** Parsing more than this would hold up the service's other clients, so a thread does it. */
const INLINE_BYTES = 2 * 2 ** 20;

/** Over all pubs and all points of their sweeps. Null if the result does not tell. It never fails. */
export async function shotsIn(result: Buffer, program: Program): Promise<number | null> {
  if (result.length <= INLINE_BYTES) return count(result, program);
  try {
    const file = join(PACKAGE_ROOT, "dist", "src", "result", "shots.js");
    const [shots] = await once(new Worker(file, { workerData: { countShotsIn: result, program } }), "message");
    return shots;
  } catch {
    return null;
  }
}

function count(result: Uint8Array, program: Program): number | null {
  try {
    const document = JSON.parse(new TextDecoder().decode(result));
    const shots: number[] =
      program === "executor"
        ? document.data.map(({ results }: { results: JsonObject }) => inTensors(results))
        : readPubs(document).map(({ fields, metadata }) =>
            program === "sampler" ? inRegisters(fields) : Number(isObject(metadata) ? metadata.shots : undefined),
          );
    const total = shots.reduce((sum, each) => sum + each, 0);
    return Number.isSafeInteger(total) ? total : null;
  } catch {
    return null;
  }
}

/** All registers of a pub have the same shots, and an array's last axis is a register's bits. */
function inRegisters(fields: JsonObject): number {
  const [first] = Object.values(fields);
  if (first === undefined) return 0;
  const { array, samples } = (typedValue(first, "BitArray") ?? first) as JsonObject;
  if (Array.isArray(samples)) return samples.flat(32).length;
  return sizeOf(shapeOfNpy(String(typedValue(array, "ndarray"))).slice(0, -1));
}

function inTensors(results: JsonObject): number {
  const register = Object.entries(results).find(([name]) => !/^(measurement_flips\.|pauli_signs$)/.test(name));
  return register ? sizeOf((register[1] as { shape: number[] }).shape.slice(0, -1)) : 0;
}

if (!isMainThread && workerData?.countShotsIn) {
  parentPort?.postMessage(count(workerData.countShotsIn, workerData.program));
}
