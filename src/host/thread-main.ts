/** The program of the threads that thread.ts starts. */
import { pathToFileURL } from "node:url";
import { parentPort, workerData } from "node:worker_threads";
import { toFailure } from "../core/errors.js";
import { type Call, INLINE_BYTES, type Report } from "./thread.js";

const { file, name, bytes, rest } = workerData as Call;
try {
  const value = (await import(pathToFileURL(file).href))[name](Buffer.from(bytes.buffer), ...rest);
  const fields = value?.constructor === Object ? Object.values(value) : [value];
  // Small ones may lie in Node's pool, which cannot be handed over.
  const large = fields.filter((field) => Buffer.isBuffer(field) && field.buffer.byteLength > INLINE_BYTES);
  parentPort?.postMessage({ value } satisfies Report, [...new Set(large.map(({ buffer }) => buffer))]);
} catch (error) {
  parentPort?.postMessage({ failure: toFailure(error) } satisfies Report);
}
