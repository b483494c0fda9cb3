/** Takes the counts out of the cloud's answer to a request for a result. */
import { z } from "zod";
import { isObject } from "../../core/json.js";
import { offLoop } from "../../host/thread.js";
import { VendorFault } from "../../http/fault.js";
import { readReply } from "../vendor/replies.js";
import { wrapped } from "./api.js";

export const REQUEST = "the request for the result";

const COUNTER = z.record(z.string(), z.number());
const RESULTS = wrapped(z.record(z.string(), z.object({ counter: COUNTER.nullish() }).nullable()).nullable());
const CUDAQ_JOB = wrapped(z.object({ result: z.unknown().optional() }));

export function counterIn(body: Buffer, isCudaq: boolean): Buffer | undefined {
  const read = <T>(schema: z.ZodType<T>): T => readReply("Pasqal", { body }, schema, REQUEST);
  const counter = isCudaq ? cudaqCounter(read(CUDAQ_JOB).result) : onlyCounter(read(RESULTS));
  return counter ? Buffer.from(JSON.stringify({ counter })) : undefined;
}
export const readCounter = offLoop("backends/pasqal-cloud/counter", "counterIn", counterIn);

function onlyCounter(results: z.output<typeof RESULTS>): unknown {
  const jobs = Object.values(results ?? {});
  if (jobs.length <= 1) return jobs[0]?.counter;
  throw new VendorFault("refused", `Pasqal has ${jobs.length} jobs in a batch that was sent with one.`);
}

/** The counts may be bare, under "counter", or under the one job's id. */
function cudaqCounter(result: unknown): unknown {
  if (!isObject(result)) return undefined;
  if ("counter" in result) return cudaqCounter(result.counter);
  const values = Object.values(result);
  if (values.length > 0 && COUNTER.safeParse(result).success) return result;
  return values.length === 1 ? cudaqCounter(values[0]) : undefined;
}
