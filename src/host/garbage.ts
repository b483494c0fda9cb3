import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

let collect: (() => void) | undefined;
let notBefore = 0;

/** A full collection stalls the event loop, so this does nothing where it would take over a twentieth of the time. */
export function collectGarbage(): void {
  const began = performance.now();
  if (began < notBefore) return;
  if (!collect) setFlagsFromString("--expose-gc");
  collect ??= runInNewContext("gc") as () => void;
  collect();
  notBefore = began + 20 * (performance.now() - began);
}
