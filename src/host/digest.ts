import { createHash } from "node:crypto";
import { nextSlice } from "./slices.js";

const SLICE_BYTES = 1 << 20;

export function sha256(data: Uint8Array | string): string {
  return createHash("sha256").update(data).digest("hex");
}

/** Lets other work run between slices, so that a large payload does not stall the event loop. */
export async function sha256InSlices(data: Uint8Array): Promise<string> {
  const hash = createHash("sha256");
  for (let start = 0; start < data.length; start += SLICE_BYTES) {
    if (start > 0) await nextSlice();
    hash.update(data.subarray(start, start + SLICE_BYTES));
  }
  return hash.digest("hex");
}
