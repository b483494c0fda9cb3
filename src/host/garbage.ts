/** V8 collects when its own heap asks for that, however much memory its dead buffers hold. */
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { means } from "./means.js";

/** The share of the process's memory that payloads may take once they are done with. */
const DISCARDED_SHARE = 1 / 16;

let gc: (() => void) | undefined;
let notBefore = 0;
let discarded = 0;

/** A full collection stalls the event loop, so this does nothing where it would take over a twentieth of the time. */
export function collectGarbage(): void {
  if (performance.now() >= notBefore) collect();
}

/** Tells of a buffer that its caller is about to let go of. With no memory for a frame, ZeroMQ hangs up on its sender. */
export function discard(bytes: number): void {
  discarded += bytes;
  if (discarded < means().memoryBytes * DISCARDED_SHARE) return;
  discarded = 0;
  setImmediate(collect);
}

function collect(): void {
  const began = performance.now();
  if (!gc) setFlagsFromString("--expose-gc");
  gc ??= runInNewContext("gc") as () => void;
  gc();
  notBefore = began + 20 * (performance.now() - began);
}
