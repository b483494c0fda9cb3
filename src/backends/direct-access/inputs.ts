import { once } from "node:events";
import { type Bucket, PART_BYTES } from "../../s3/bucket.js";
import type { Parcel } from "../backend.js";

/** The task before it is being handed to IBM just then, and the QPU waits for that one. */
const AHEAD_DELAY_MS = 50;

interface Upload {
  readonly cancel: AbortController;
  timer?: NodeJS.Timeout;
  /** The latest try. It gives its fault, or null. */
  outcome?: Promise<{ readonly fault: unknown } | null>;
  isInParts?: boolean;
  /** For one that was sent ahead. */
  isQueued?: () => boolean;
}

/** The payloads on their way to the bucket, by their objects' names. */
export class Inputs {
  readonly #uploads = new Map<string, Upload>();

  constructor(private readonly bucket: Bucket) {}

  sendAhead(name: string, parcel: Parcel, isQueued: () => boolean): void {
    const upload = this.#entry(name);
    upload.isQueued = isQueued;
    upload.timer = setTimeout(() => void this.#begin(name, parcel, upload), AHEAD_DELAY_MS).unref();
  }

  /** Resolves once the bucket has it. `signal` ends only the wait, and `settle` the upload. */
  async send(name: string, parcel: Parcel, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const upload = this.#entry(name);
    clearTimeout(upload.timer);
    const tries = async (): Promise<void> => {
      if ((await upload.outcome) === null) return;
      signal.throwIfAborted();
      const failure = await this.#begin(name, parcel, upload);
      if (failure) throw failure.fault;
    };
    const over = new AbortController();
    await Promise.race([tries(), once(signal, "abort", { signal: over.signal })]).finally(() => over.abort());
    signal.throwIfAborted();
  }

  /** Resolves once nothing more can reach the bucket. Gives whether parts of it may lie there. */
  async settle(name: string): Promise<boolean> {
    const upload = this.#uploads.get(name);
    clearTimeout(upload?.timer);
    upload?.cancel.abort();
    await upload?.outcome;
    return upload?.isInParts ?? false;
  }

  /** Deletes the payloads of tasks that are still in the queue. It never fails. */
  async withdrawAhead(onFault: (name: string, error: unknown) => void): Promise<void> {
    const withdraw = async (name: string): Promise<void> => {
      const mayHaveParts = await this.settle(name);
      await this.bucket.delete(name);
      if (mayHaveParts) await this.bucket.abortUploads(name);
    };
    const names = [...this.#uploads].flatMap(([name, { isQueued }]) => (isQueued?.() ? [name] : []));
    await Promise.all(names.map((name) => withdraw(name).catch((error: unknown) => onFault(name, error))));
  }

  forget(name: string): void {
    this.#uploads.delete(name);
  }

  #entry(name: string): Upload {
    const upload = this.#uploads.get(name) ?? { cancel: new AbortController() };
    this.#uploads.set(name, upload);
    return upload;
  }

  #begin(name: string, parcel: Parcel, upload: Upload): NonNullable<Upload["outcome"]> {
    const put = async (): Promise<void> => {
      const { bytes, stream } = await parcel.streamPayload();
      upload.isInParts = bytes > PART_BYTES;
      // A single request is not interrupted, as the store could still act on it after the clean-up.
      if (upload.isInParts) await this.bucket.put(name, stream, upload.cancel.signal);
      else await this.bucket.put(name, Buffer.concat(await stream.toArray()));
    };
    upload.outcome = put().then(
      () => null,
      (fault: unknown) => ({ fault }),
    );
    return upload.outcome;
  }
}
