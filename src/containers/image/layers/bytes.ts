/** Reading files and streams by position, into buffers that the caller owns and uses again. */
import { closeSync, openSync, readSync, unlinkSync, writeSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { makeFolder } from "../../../host/files.js";
import { draftIn } from "../../store/draft.js";
import { failedTo } from "../../store/faults.js";
import type { Digester } from "../content-digest.js";

export const CHUNK_BYTES = 1 << 18;
export const TEMP_ADVICE = "ENROOT_TEMP_PATH chooses the folder for temporary files.";

/** A stretch of an open file. Whoever opened the file closes it. */
export interface Extent {
  readonly fd: number;
  readonly start: number;
  readonly size: number;
}

export interface Bytes {
  /** Gives the count, which is short only at the end. */
  read(into: Buffer, position: number): number | Promise<number>;
}

/** Synchronous, as these files were just written: a trip through the thread pool costs more than the read. */
function readAt({ fd, start, size }: Extent, into: Buffer, position: number): number {
  const wanted = Math.min(into.length, size - position);
  let filled = 0;
  for (let count = 1; filled < wanted && count > 0; filled += count) {
    count = readSync(fd, into, filled, wanted - filled, start + position + filled);
  }
  return filled;
}

export const bytesOf = (extent: Extent): Bytes => ({ read: (into, position) => readAt(extent, into, position) });

export function headOf(extent: Extent, length: number): Buffer {
  const head = Buffer.alloc(Math.min(length, extent.size));
  return head.subarray(0, readAt(extent, head, 0));
}

export function writeAll(fd: number, bytes: Buffer, position: number): void {
  for (let done = 0; done < bytes.length; ) done += writeSync(fd, bytes, done, bytes.length - done, position + done);
}

/** Each chunk is valid only until the next is asked for. */
export async function* chunksOf(extent: Extent, signal?: AbortSignal, length = CHUNK_BYTES): AsyncGenerator<Buffer> {
  const buffer = Buffer.allocUnsafe(Math.min(length, extent.size));
  for (let position = 0; position < extent.size; position += buffer.length) {
    signal?.throwIfAborted();
    yield buffer.subarray(0, readAt(extent, buffer, position));
    await nextTurn();
  }
}

export async function hashExtent(extent: Extent, digester: Digester, signal?: AbortSignal): Promise<Digester> {
  for await (const chunk of chunksOf(extent, signal)) digester.add(chunk);
  return digester;
}

/** A stream, for positions that only rise. */
export class Cursor implements Bytes {
  #chunk: Buffer = Buffer.alloc(0);
  #start = 0;

  constructor(private readonly chunks: AsyncGenerator<Buffer>) {}

  async read(into: Buffer, position: number): Promise<number> {
    let filled = 0;
    while (filled < into.length) {
      const offset = position + filled - this.#start;
      if (offset < this.#chunk.length) filled += this.#chunk.copy(into, filled, offset);
      else if (!(await this.#advance())) break;
    }
    return filled;
  }

  /** Gives the stream's whole length. */
  async drain(): Promise<number> {
    while (await this.#advance());
    return this.#start;
  }

  async close(): Promise<void> {
    await this.chunks.return(undefined);
  }

  async #advance(): Promise<boolean> {
    const { done, value } = await this.chunks.next();
    this.#start += this.#chunk.length;
    this.#chunk = done ? Buffer.alloc(0) : value;
    return !done;
  }
}

/** The files that one import has open. */
export class OpenFiles {
  readonly #fds = new Set<number>();

  keep(fd: number): number {
    this.#fds.add(fd);
    return fd;
  }

  /** A file with no name, which not even SIGKILL can leave behind. */
  temporary(folder: string): number {
    try {
      makeFolder(folder, 0o700);
      const path = draftIn(folder);
      const fd = this.keep(openSync(path, "wx+", 0o600));
      unlinkSync(path);
      return fd;
    } catch (error) {
      throw failedTo(`write in ${folder}`, error, TEMP_ADVICE);
    }
  }

  close(fd: number): void {
    if (this.#fds.delete(fd)) closeSync(fd);
  }

  closeAll(): void {
    for (const fd of this.#fds) this.close(fd);
  }
}
