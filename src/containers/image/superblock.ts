import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";
import { causeOf, QrmiError } from "../../core/errors.js";

const SUPERBLOCK_BYTES = 96;
const VERSION_AT = 28;
const BYTES_USED_AT = 40;

export const POINTER_MARK = "enroot-zfs-image:";
/** The same eight bytes into every ZFS stream, in the sender's byte order. */
const STREAM_MAGIC = ["accbbaf502000000", "00000002f5bacbac"];

const NOT_SQUASHFS = {
  pointer:
    "is a pointer to an image, and no squashfs file. Use `qrun container create`, or `import --format squashfs`.",
  stream: "is a ZFS stream, which only ENROOT_STORAGE_BACKEND=zfs reads. Export the container as a squashfs file.",
};

export type ImageKind = "squashfs" | keyof typeof NOT_SQUASHFS;

/** What is neither of the others is taken for squashfs, whose check says what is wrong with it. */
export function kindOfHead(head: Buffer): ImageKind {
  if (STREAM_MAGIC.includes(head.toString("hex", 8, 16))) return "stream";
  return head
    .toString("latin1")
    .replace(/^\xef\xbb\xbf/, "")
    .startsWith(POINTER_MARK)
    ? "pointer"
    : "squashfs";
}

/** Empty unless it is a file that can be read. */
export function headOfFile(path: string, length = SUPERBLOCK_BYTES): Buffer {
  let fd: number | undefined;
  try {
    fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const head = Buffer.alloc(length);
    return head.subarray(0, readSync(fd, head, 0, length, 0));
  } catch {
    return Buffer.alloc(0);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

export interface SquashfsFile {
  /** Where the file system ends. Readers of squashfs ignore what follows. */
  readonly end: number;
  readonly size: number;
  read(position: number, length: number): Buffer;
}

/** Throws unless `path` is a whole squashfs file. */
export function checkSquashfs(path: string): void {
  withSquashfs(path, () => {});
}

export function withSquashfs<T>(path: string, use: (file: SquashfsFile) => T): T {
  const refuse = (message: string): never => {
    throw new QrmiError("invalid_input", message);
  };
  let fd: number;
  try {
    fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  } catch (error) {
    return refuse(`cannot read ${path}: ${causeOf(error)}.`);
  }
  try {
    const stats = fstatSync(fd);
    const read = (position: number, length: number): Buffer => {
      const bytes = Buffer.alloc(length);
      return bytes.subarray(0, readSync(fd, bytes, 0, length, position));
    };
    const head = stats.isFile() ? read(0, SUPERBLOCK_BYTES) : Buffer.alloc(0);
    const kind = kindOfHead(head);
    if (kind !== "squashfs") refuse(`${path} ${NOT_SQUASHFS[kind]}`);
    if (head.length < SUPERBLOCK_BYTES || head.toString("latin1", 0, 4) !== "hsqs") {
      refuse(`${path} is not a squashfs file. \`qrun container import\` and \`qrun venv pack\` make those.`);
    }
    const version = head.readUInt16LE(VERSION_AT);
    if (version !== 4) refuse(`${path} is squashfs of version ${version}, and only 4 can be read.`);
    const end = Number(head.readBigUInt64LE(BYTES_USED_AT));
    if (end > stats.size) refuse(`${path} is cut short: it has ${stats.size} of ${end} bytes. Copy or make it again.`);
    return use({ end, size: stats.size, read });
  } finally {
    closeSync(fd);
  }
}
