import { statfsSync, write } from "node:fs";
import { promisify } from "node:util";
import { Digester } from "../content-digest.js";
import { badImage } from "../manifest.js";
import type { Work } from "../work.js";
import { type Bytes, bytesOf, Cursor, type Extent, type OpenFiles } from "./bytes.js";
import { compressionOf, decompressed } from "./decompress.js";
import { type Member, membersOf } from "./tar-reader.js";

const writeAt = promisify(write);

const IN_MEMORY = [0x01021994, 0x858458f6];
const SPARE_BYTES = 256 << 20;
const CHECK_EVERY_BYTES = 32 << 20;

/** A layer that has been read through once, and found to be what the image's config says. */
export interface Layer {
  readonly name: string;
  readonly members: readonly Member[];
  /** Its plain tar, for one more reading from front to back. */
  open(): Bytes & { close(): unknown };
}

/**
 * A file's fate is known only when every layer has been listed, so layers are read twice. To decompress only once, the
 * plain tars are set aside here. That is given up where it would take memory, or the room that the result needs.
 */
export class Spool {
  #total = 0;
  #checkedAt = Number.NEGATIVE_INFINITY;
  #hasRoom = true;

  constructor(
    private readonly folder: string,
    private readonly files: OpenFiles,
  ) {}

  /** `add` never fails, and takes one chunk at a time. `finish` gives nothing if the copy was given up. */
  begin(): { add(chunk: Buffer): Promise<void>; finish(): Extent | undefined } {
    let fd: number | undefined;
    let size = 0;
    let isGivenUp = false;
    const discard = (): void => {
      if (fd !== undefined) this.files.close(fd);
      [fd, isGivenUp] = [undefined, true];
    };
    const add = async (chunk: Buffer): Promise<void> => {
      if (isGivenUp) return;
      try {
        fd ??= this.files.temporary(this.folder);
        const copied = this.#admits(chunk.length) ? await writeAt(fd, chunk, 0, chunk.length, size) : undefined;
        // A short write means a full disk.
        if (copied?.bytesWritten !== chunk.length) discard();
        size += chunk.length;
      } catch {
        discard();
      }
    };
    return { add, finish: () => (fd === undefined ? undefined : { fd, start: 0, size }) };
  }

  #admits(length: number): boolean {
    this.#total += length;
    if (this.#hasRoom && this.#total - this.#checkedAt >= CHECK_EVERY_BYTES) {
      const { type, bavail, bsize } = statfsSync(this.folder);
      this.#hasRoom = !IN_MEMORY.includes(type) && bavail * bsize > this.#total + SPARE_BYTES;
      this.#checkedAt = this.#total;
    }
    return this.#hasRoom;
  }
}

export async function readLayer(name: string, blob: Extent, diffId: string, spool: Spool, work: Work): Promise<Layer> {
  const digester = new Digester(diffId);
  const copy = compressionOf(blob) && spool.begin();
  async function* observed(): AsyncGenerator<Buffer> {
    for await (const chunk of decompressed(blob, work)) {
      work.signal?.throwIfAborted();
      // Another thread writes the chunk while this one hashes and lists it.
      const copying = copy?.add(chunk);
      try {
        digester.add(chunk);
        yield chunk;
      } finally {
        await copying;
      }
    }
  }
  const cursor = new Cursor(observed());
  const members: Member[] = [];
  try {
    for await (const member of membersOf(cursor)) members.push(member);
    await cursor.drain();
  } finally {
    await cursor.close();
  }
  const actual = digester.finish();
  if (actual !== diffId) throw badImage(`its content has the digest ${actual}, but the config's diff_id is ${diffId}.`);
  const plain = copy ? copy.finish() : blob;
  return {
    name,
    members,
    open: plain ? () => ({ ...bytesOf(plain), close() {} }) : () => new Cursor(decompressed(blob, work)),
  };
}
