/** What this process may use. */
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { totalmem } from "node:os";
import type { Means } from "../core/limits.js";

let atStart: Means | undefined;

/** As they were when first asked for. Node raises its limit of open files to the hard one as it starts. */
export function means(): Means {
  // Few runs of `qrun` come here, and the module would slow every start.
  const { getHeapStatistics }: typeof import("node:v8") = createRequire(import.meta.url)("node:v8");
  atStart ??= {
    memoryBytes: Math.min(
      machineMemoryBytes(),
      numberIn("limits", "Max data size") ?? Infinity,
      // V8 has set aside a gigabyte or so of addresses that hold nothing.
      (numberIn("limits", "Max address space") ?? Infinity) - (numberIn("status", "VmSize:") ?? 0) * 1024,
    ),
    heapBytes: getHeapStatistics().heap_size_limit,
    descriptors: numberIn("limits", "Max open files") ?? Infinity,
  };
  return atStart;
}

/** What the machine or our cgroup allows this process and its children together. */
export function machineMemoryBytes(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Infinity);
}

function numberIn(file: string, row: string): number | undefined {
  try {
    const found = new RegExp(`^${row}\\s+(\\d+)`, "m").exec(readFileSync(`/proc/self/${file}`, "utf8"));
    return found ? Number(found[1]) : undefined;
  } catch {
    return undefined;
  }
}
