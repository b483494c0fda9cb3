import type { Work } from "../work.js";
import { CHUNK_BYTES } from "./bytes.js";
import { forEachLeaf, type Listing, modeOf, timeOf } from "./listing.js";
import { BLOCK, headerSum, type Member, padded } from "./tar-reader.js";

const FLAGS: Partial<Record<Member["type"], string>> = { file: "0", symlink: "2", folder: "5", fifo: "6" };
const NAME_BYTES = 100;
const MAX_OCTAL_SIZE = 8 ** 11 - 1;

/**
 * One tar stream in which each name comes once, after its parent, and each hard link after its target: mksquashfs
 * copes with no other. `send` is done with a chunk when it resolves.
 */
export async function writeTar(listing: Listing, send: (chunk: Buffer) => Promise<void>, work: Work): Promise<void> {
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  let filled = 0;
  /** Adds `size` bytes that `fill` gives piece by piece, and pads them to whole blocks. */
  async function put(size: number, fill: (into: Buffer, position: number) => unknown): Promise<void> {
    for (let position = 0; position < size; ) {
      const length = Math.min(size - position, buffer.length - filled);
      await fill(buffer.subarray(filled, filled + length), position);
      buffer.fill(0, filled + length, filled + padded(length));
      position += length;
      filled += padded(length);
      if (filled < buffer.length) continue;
      await send(buffer);
      filled = 0;
    }
  }
  async function header(path: string, flag: string, member: Member, target = "", size = 0): Promise<void> {
    for (const [longFlag, text] of [
      ["K", target],
      ["L", path],
    ] as const) {
      if (text.length < NAME_BYTES) continue;
      const bytes = Buffer.from(`${text}\0`, "latin1");
      await header("././@LongLink", longFlag, member, "", bytes.length);
      await put(bytes.length, (into, position) => bytes.copy(into, 0, position));
    }
    await put(BLOCK, (block) => encode(block, path, flag, member, target, size));
  }

  for (const { path, member } of listing.folders) await header(path, "5", member);
  await forEachLeaf(listing, work, async ({ path, links = [], member }, read) => {
    await header(path, FLAGS[member.type] ?? "0", member, member.type === "symlink" ? member.target : "", member.size);
    await put(member.size, read);
    for (const link of links) await header(link, "1", member, path);
  });
  await put(2 * BLOCK, (into) => into.fill(0));
  await send(buffer.subarray(0, filled));
}

function encode(block: Buffer, path: string, flag: string, member: Member, target: string, size: number): void {
  const octal = (value: number, at: number, width: number): number =>
    block.write(value.toString(8).padStart(width - 1, "0"), at, "latin1");
  block.fill(0);
  block.write(path, 0, NAME_BYTES - 1, "latin1");
  octal(modeOf(member), 100, 8);
  octal(0, 108, 8);
  octal(0, 116, 8);
  if (size <= MAX_OCTAL_SIZE) octal(size, 124, 12);
  else block.fill(0x80, 124, 125).writeBigUInt64BE(BigInt(size), 128);
  octal(timeOf(member), 136, 12);
  block.write(flag, 156, "latin1");
  block.write(target, 157, NAME_BYTES - 1, "latin1");
  block.write("ustar  ", 257, "latin1");
  octal(headerSum(block), 148, 7);
  block.write(" ", 155, "latin1");
}
