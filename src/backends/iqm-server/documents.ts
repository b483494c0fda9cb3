/** The parsing of IQM's payloads and results. It runs in a thread where one is large. */
import { totalOf } from "../../core/forms/form.js";
import { type IqmPayload, iqm, readIqm } from "../../core/forms/iqm.js";
import { valueIn } from "../../core/json-members.js";
import { offLoop } from "../../host/thread.js";

const MODULE = "backends/iqm-server/documents";

export type Order = Omit<IqmPayload, "job"> & { readonly job: Buffer };

export function orderIn(payload: Buffer): Order {
  const { job, ...queueing } = readIqm(payload);
  return { job: job.bytes, ...queueing };
}
export const readOrder = offLoop(MODULE, "orderIn", orderIn);

/** Over all circuits. Heralding may have dropped some that were run. */
export function countShots(artifact: Buffer, name: "measurements" | "measurement_counts"): number | null {
  const registers = iqm.counts({ [name]: valueIn(artifact) })?.flatMap((circuit) => [...circuit.values()]);
  return registers?.reduce((sum, counts) => sum + totalOf(counts), 0) ?? null;
}
export const shotsIn = offLoop(MODULE, "countShots", countShots);
