/** The time and the peak memory of a program. */
import { readdirSync, readFileSync } from "node:fs";
import type { Running } from "../support/processes.js";
import { sized } from "./rounds.js";

const SAMPLE_MS = sized(100, 10);

/** The sum over a process and its descendants. Each one's own peak counts, so none can hide between two samples. */
function peakMb(pid: number): number {
  try {
    const own = Number(/^VmHWM:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1] ?? 0) * 0.001024;
    const children = readdirSync(`/proc/${pid}/task`).flatMap(
      (task) => readFileSync(`/proc/${pid}/task/${task}/children`, "utf8").match(/\d+/g) ?? [],
    );
    // A child that has not yet replaced its program shows its parent's memory again.
    const program = (each: number | string) => readFileSync(`/proc/${each}/comm`, "utf8");
    return children.filter((each) => program(each) !== program(pid)).reduce((sum, each) => sum + peakMb(+each), own);
  } catch {
    return 0;
  }
}

/** What a program printed, which must succeed. */
export async function outputOf(ending: Running["done"]) {
  const { code, stdout, stderr } = await ending;
  if (code !== 0) throw new Error(stderr);
  return stdout;
}

export async function measure(running: Running) {
  const began = performance.now();
  let mb = 0;
  const sampler = setInterval(() => {
    mb = Math.max(mb, peakMb(running.child.pid ?? 0));
  }, SAMPLE_MS);
  await outputOf(running.done).finally(() => clearInterval(sampler));
  return { seconds: (performance.now() - began) / 1000, mb };
}
