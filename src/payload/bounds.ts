/** Refuses a payload file that is too large, before reading or parsing it can use up this process's memory. */
import { statSync } from "node:fs";
import { QrmiError } from "../core/errors.js";
import { DEFAULT_LIMITS, type Limits, overLimit, requirePayloadSize, UNASKED_BYTES } from "../core/limits.js";
import { atOnce } from "../core/steps.js";
import { requireWithin, surveying } from "../core/survey.js";
import type { Program } from "../core/task.js";
import { readInput } from "../host/files.js";
import { means } from "../host/means.js";

const MIB = 2 ** 20;
/** Reading takes so many times a file's size, as text, parsed and written again, and so much more for each value. */
const NEEDS = { heap: 3, memory: 6, perValue: 64 };
/** What Node takes by itself. V8 counts its young generation, in which nothing can stay, as a part of its heap. */
const TAKEN = { heap: 56 * MIB, memory: 100 * MIB };

/** The site's limits. It is called only for a large file. */
export type AskLimits = () => Promise<Limits>;

export async function readPayload(path: string, ask: AskLimits): Promise<Buffer> {
  const size = sizeOf(path);
  if (size !== undefined && size <= UNASKED_BYTES) return readInput(path);
  if (size !== undefined) {
    requirePayloadSize(size, await ask(), path);
    requireMemory(path, size, 0);
  }
  // A pipe tells no size.
  const most = Math.min(DEFAULT_LIMITS.max_payload_bytes, Math.floor(means().memoryBytes / NEEDS.memory));
  const finding = `${path} has over ${most} bytes`;
  return readInput(path, most, () =>
    most < DEFAULT_LIMITS.max_payload_bytes
      ? outOfMemory(finding, "memory")
      : overLimit("max_payload_bytes", most, finding, "Split it into several tasks"),
  );
}

/** The service checks every payload. One that is large is checked here too, since to parse it takes long. */
export async function requireModestFile(file: Buffer, program: Program, ask: AskLimits): Promise<void> {
  const isJson = file.length > UNASKED_BYTES && /^\s*[{[]/.test(file.toString("utf8", 0, 1024));
  if (isJson) requireWithin(atOnce(surveying(file, program)), await ask());
}

/** Throws rather than let V8 abort. */
export function requireRoomToParse(file: Buffer, path: string): void {
  if (file.length > UNASKED_BYTES) requireMemory(path, file.length, atOnce(surveying(file, "sampler")).values);
}

/** V8 parses JSON of any depth, but overflows its stack in writing it. */
export function unlessTooDeep<T>(path: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof RangeError && /call stack/.test(error.message))) throw error;
    throw overLimit("max_nesting", DEFAULT_LIMITS.max_nesting, `${path} is nested too deeply`, "Flatten it");
  }
}

function requireMemory(path: string, bytes: number, values: number): void {
  const { heapBytes, memoryBytes } = means();
  for (const [kind, room] of [["memory", memoryBytes] as const, ["heap", heapBytes] as const]) {
    const need = TAKEN[kind] + NEEDS[kind] * bytes + NEEDS.perValue * values;
    if (need > room) throw outOfMemory(`${path} needs about ${Math.ceil(need / MIB)} MiB to be read`, kind);
  }
}

function outOfMemory(finding: string, kind: "memory" | "heap"): QrmiError {
  const { heapBytes, memoryBytes } = means();
  const [limit, advice] =
    kind === "heap"
      ? [`Node's heap is limited to ${Math.floor(heapBytes / MIB)}`, "Raise --max-old-space-size in NODE_OPTIONS"]
      : [`this process's memory is limited to ${Math.floor(memoryBytes / MIB)}`, "Give it more, as with sbatch --mem"];
  return new QrmiError("out_of_memory", `${finding}, and ${limit} MiB. ${advice}, or split the payload.`);
}

/** Undefined for a pipe or a device. What cannot be looked at is left for the reader to explain. */
function sizeOf(path: string): number | undefined {
  try {
    const entry = statSync(path);
    return entry.isFile() ? entry.size : undefined;
  } catch {
    return 0;
  }
}
