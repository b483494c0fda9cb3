import type { Readable } from "node:stream";
import { QrmiError } from "../core/errors.js";
import { type Arriving, MAX_BODY_BYTES } from "../core/task.js";
import { release } from "../host/memory.js";
import { Slicer } from "../host/slices.js";

/** Below this, neither a pause nor an early release is worth its cost. */
const LARGE_BYTES = 1 << 20;

/** `length` is NaN where it is not stated. Either way a large result is in memory once. */
export async function readWhole(body: Readable, length: number, arriving: Arriving | undefined): Promise<Buffer> {
  const tooLarge = (): QrmiError => {
    body.on("error", () => {}).destroy();
    return new QrmiError("result_too_large", `it has more than the ${MAX_BODY_BYTES} bytes that QRMI carries.`);
  };
  if (length > MAX_BODY_BYTES) throw tooLarge();
  const whole = Number.isInteger(length) ? Buffer.allocUnsafe(length) : undefined;
  const [chunks, slicer] = [[] as Buffer[], new Slicer()];
  let filled = 0;
  for await (const chunk of body as AsyncIterable<Buffer>) {
    if (whole) chunk.copy(whole, filled);
    else chunks.push(chunk);
    filled += chunk.length;
    if (filled > MAX_BODY_BYTES) throw tooLarge();
    if (whole) arriving?.(whole, filled);
    if (Math.max(length || 0, filled) < LARGE_BYTES) continue;
    if (whole) release(chunk);
    if (slicer.isDue) await slicer.pause();
  }
  if (whole) return filled === length ? whole : whole.subarray(0, filled);
  return filled < LARGE_BYTES ? Buffer.concat(chunks) : joined(chunks, filled, slicer);
}

/** From the last chunk to the first, as the allocator gives memory back to the system from the top. */
async function joined(chunks: Buffer[], length: number, slicer: Slicer): Promise<Buffer> {
  const whole = Buffer.allocUnsafe(length);
  let start = length;
  for (const chunk of chunks.toReversed()) {
    start -= chunk.length;
    chunk.copy(whole, start);
    release(chunk);
    if (slicer.isDue) await slicer.pause();
  }
  return whole;
}
