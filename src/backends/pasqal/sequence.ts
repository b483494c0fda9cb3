/** The parsing that both of Pasqal's services need. It runs in a thread where a document is large. */
import { invalid } from "../../core/errors.js";
import { countsIn, totalOf } from "../../core/forms/form.js";
import { readPulser } from "../../core/forms/pulser.js";
import { isObject } from "../../core/json.js";
import { valueIn } from "../../core/json-members.js";
import { offLoop } from "../../host/thread.js";

export interface Sequence {
  /** As it goes into a request: the JSON of its text, or for CUDA-Q's route its own. */
  readonly json: Buffer;
  readonly runs: number;
  readonly isCudaq: boolean;
}

export function sequenceIn(payload: Buffer, hasCudaqRoute: boolean): Sequence {
  const { sequence, runs, isCudaq } = readPulser(payload);
  if (!isCudaq || !hasCudaqRoute) return { json: Buffer.from(JSON.stringify(String(sequence))), runs, isCudaq: false };
  // It must not be able to end its place in the request and add fields of its own.
  if (valueIn(sequence) === undefined) throw invalid('"sequence" is not valid JSON.');
  return { json: sequence, runs, isCudaq };
}
export const readSequence = offLoop("backends/pasqal/sequence", "sequenceIn", sequenceIn);

export function countShots(result: Buffer): number {
  const value = valueIn(result);
  return totalOf(countsIn(isObject(value) ? value.counter : undefined));
}

export function shotsInCounter(result: Buffer): Promise<number | null> {
  return offLoop("backends/pasqal/sequence", "countShots", countShots)(result).catch(() => null);
}
