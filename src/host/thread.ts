/** Keeps the parsing of large documents off the service's event loop. */
import { once } from "node:events";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { causeOf, type Failure, QrmiError } from "../core/errors.js";
import { PACKAGE_ROOT } from "./package.js";
import { concatenating, inSlices } from "./slices.js";

/** At worst this takes a few milliseconds to parse, and a thread takes far longer to start. */
export const INLINE_BYTES = 128 * 1024;

export interface Call {
  readonly file: string;
  readonly name: string;
  readonly bytes: Uint8Array;
  readonly rest: readonly unknown[];
}
export type Report = { readonly value: unknown } | { readonly failure: Failure };

/** One at a time, as a parsed document takes many times its size. */
let line: Promise<unknown> = Promise.resolve();

/**
 * `read` as a function that runs in a thread if its bytes are many. `module`, below src/, exports it as `name`.
 * What it returns must be small, but for Buffers that are the value or its fields. What it throws loses its subclass.
 */
export function offLoop<Rest extends unknown[], T>(
  module: string,
  name: string,
  read: (bytes: Buffer, ...rest: Rest) => T,
): (bytes: Buffer, ...rest: Rest) => Promise<T> {
  return async (bytes, ...rest) => {
    if (bytes.length <= INLINE_BYTES) return read(bytes, ...rest);
    const done = line.then(() => inThread({ file: built(module), name, bytes, rest }));
    line = done.catch(() => {});
    return (await done) as T;
  };
}

const built = (module: string): string => join(PACKAGE_ROOT, "dist", "src", `${module}.js`);

async function inThread(call: Call): Promise<unknown> {
  // The thread's own copy would be made in one piece, on the event loop.
  const bytes = await inSlices(concatenating([call.bytes]));
  const worker = new Worker(built("host/thread-main"), {
    workerData: { ...call, bytes },
    transferList: [bytes.buffer],
  });
  const [report] = (await once(worker, "message").catch((error: unknown) => {
    throw new QrmiError("internal", `the service cannot read ${call.bytes.length} bytes of JSON: ${causeOf(error)}.`);
  })) as [Report];
  if ("failure" in report) throw QrmiError.from(report.failure);
  return revived(report.value);
}

/** A Buffer comes from another thread as a plain array of bytes. */
function revived(value: unknown): unknown {
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.length);
  if (value?.constructor !== Object) return value;
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, revived(field)]));
}
