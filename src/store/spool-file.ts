import { type FileHandle, open } from "node:fs/promises";

/** The store's own syncs queue behind what the disk has been given, so it is given no more than this at a time. */
const SLICE_BYTES = 2 * 2 ** 20;

/** Writes bytes to the disk, and can begin while they are still arriving. */
export class SpoolFile {
  /** Resolves once all are on the disk, or it has been abandoned. */
  readonly written: Promise<void>;
  #filled = 0;
  #isAbandoned = false;
  #wake = (): void => {};

  /** `after` is for an earlier writer of the same path, and must not reject. */
  constructor(
    path: string,
    readonly bytes: Buffer,
    after: Promise<void> = Promise.resolve(),
  ) {
    this.written = after.then(async () => {
      const file = await open(path, "w");
      await this.#write(file).finally(() => file.close());
    });
    // Nobody waits for it until all have arrived.
    this.written.catch(() => {});
  }

  /** So many of the bytes are in their place. */
  extend(filled: number): void {
    this.#filled = filled;
    this.#wake();
  }

  /** Resolves once the file is closed. */
  abandon(): Promise<void> {
    this.#isAbandoned = true;
    this.#wake();
    return this.written.catch(() => {});
  }

  /** One slice is synced while the next is written. */
  async #write(file: FileHandle): Promise<void> {
    const { bytes } = this;
    for (let [synced, copied] = [0, 0]; synced < bytes.length && !this.#isAbandoned; ) {
      const end = Math.min(copied + SLICE_BYTES, bytes.length);
      if (this.#filled < end) {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
        continue;
      }
      const [, { bytesWritten }] = await Promise.all([
        copied > synced && file.datasync(),
        file.write(bytes, copied, end - copied, copied),
      ]);
      [synced, copied] = [copied, copied + bytesWritten];
    }
  }
}
