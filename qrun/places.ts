import { realpathSync } from "node:fs";
import { causeOf, QrmiError } from "../src/core/errors.js";
import { readInput } from "../src/host/files.js";
import { type AskLimits, readPayload } from "../src/payload/bounds.js";
import { type Output, prepareOutput } from "../src/result/files.js";
import { Folder } from "../src/result/folder.js";
import { Prefix } from "../src/result/prefix.js";
import type { UserStore } from "../src/s3/user-store.js";

export function isInS3(path: string): boolean {
  // Libraries for paths drop one of the slashes.
  if (/^s3:\/(?!\/)/i.test(path))
    throw new QrmiError("invalid_input", `${path} lacks a slash. The form is s3://BUCKET/KEY.`);
  return /^s3:\/\//i.test(path);
}

/** One spelling for all paths to an output folder that exists. */
export function absolute(path: string): string {
  return isInS3(path) ? path.replace(/\/+$/, "") : realpathSync(path);
}

/** Where a command's PAYLOAD and OUT are: on a file system, or in S3, whose client is loaded only then. */
class Places {
  readonly #stop = new AbortController();
  #store: UserStore | undefined;

  /** With `limits` it is a payload, and refused unread if it is too large. */
  async read(path: string, signal: AbortSignal, limits?: AskLimits): Promise<Buffer> {
    const file = path === "-" ? "/dev/stdin" : path;
    if (!isInS3(path)) return limits ? readPayload(file, limits) : readInput(file);
    return this.#unless(signal, async () => {
      try {
        return await (await this.#s3()).get(path);
      } catch (error) {
        throw new QrmiError("invalid_input", `cannot read ${path}: ${causeOf(error).replace(/\.$/, "")}.`);
      }
    });
  }

  /** Throws unless it can be written. */
  output(path: string, signal: AbortSignal): Promise<Output> {
    return this.#unless(signal, async () => {
      const output = isInS3(path) ? new Prefix(path, await this.#s3()) : new Folder(path);
      await prepareOutput(output);
      return output;
    });
  }

  async close(): Promise<void> {
    await this.#store?.close();
  }

  async #s3(): Promise<UserStore> {
    this.#store ??= new (await import("../src/s3/user-store.js")).UserStore(this.#stop.signal);
    return this.#store;
  }

  /** A signal stops these steps, but not the later writing of a result that has been paid for. */
  async #unless<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    const stop = (): void => this.#stop.abort();
    signal.addEventListener("abort", stop);
    try {
      return await work();
    } finally {
      signal.removeEventListener("abort", stop);
      signal.throwIfAborted();
    }
  }
}

export async function withPlaces<T>(work: (places: Places) => Promise<T>): Promise<T> {
  const places = new Places();
  try {
    return await work(places);
  } finally {
    await places.close();
  }
}
