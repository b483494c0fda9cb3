import { closeSync, existsSync, fstatSync, mkdirSync, openSync, readdirSync, readSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { dirname } from "node:path";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import { decodeText } from "../core/text.js";
import { sleepSync } from "./clock.js";
import { asStored, lookalikeAdvice } from "./lookalike.js";

/** A longer text is more than a string of V8's can hold. */
const MAX_INPUT_BYTES = 500 << 20;
const CHUNK_BYTES = 1 << 16;

/** Reads a file, a pipe or a device that a user or an admin named. */
export function readInput(path: string, maxBytes = MAX_INPUT_BYTES, tooLong?: () => Error): Buffer {
  let bytes: Buffer | undefined;
  try {
    // It cannot be opened by its name if it is a socket, as from ssh, or another user's pipe, as from sudo.
    const isStdin = path === "/dev/stdin";
    const fd = isStdin ? 0 : openSync(asStored(path), "r");
    try {
      bytes = readUpTo(fd, maxBytes);
    } finally {
      if (!isStdin) closeSync(fd);
    }
  } catch (error) {
    throw unreadable(path, error);
  }
  if (bytes) return bytes;
  if (tooLong) throw tooLong();
  throw new QrmiError(
    "invalid_input",
    `cannot read ${path}: it has over ${maxBytes / 2 ** 20} MiB, which is the limit.`,
  );
}

export function unreadable(path: string, error: unknown): QrmiError {
  const cause = codeOf(error) === "EISDIR" ? "it is a directory, and not a file" : causeOf(error);
  const advice = codeOf(error) === "ENOENT" ? lookalikeAdvice(path) : "";
  return new QrmiError("invalid_input", `cannot read ${path}: ${cause}.${advice}`, { cause: error });
}

/** Undefined if there is more. A pipe tells no size, and a device may have no end. */
function readUpTo(fd: number, maxBytes: number): Buffer | undefined {
  const { size } = fstatSync(fd);
  if (size > maxBytes) return undefined;
  const chunks: Buffer[] = [];
  for (let total = 0; total <= maxBytes; ) {
    const chunk = Buffer.allocUnsafe(size > total ? size - total + 1 : CHUNK_BYTES);
    let [filled, read] = [0, -1];
    while (filled < chunk.length && read !== 0) {
      read = readWaiting(fd, chunk.subarray(filled));
      filled += read;
    }
    chunks.push(chunk.subarray(0, filled));
    total += filled;
    if (read === 0 && total <= maxBytes) return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
  }
  return undefined;
}

/** Whoever shares a pipe may have set it not to wait. */
function readWaiting(fd: number, into: Buffer): number {
  for (;;) {
    try {
      return readSync(fd, into);
    } catch (error) {
      if (codeOf(error) !== "EAGAIN") throw error;
      sleepSync(5);
    }
  }
}

/** `prose` is as for `decodeText`. */
export function readText(path: string, prose?: RegExp): string {
  return decodeText(readInput(path), path, prose);
}

/** Like `mkdir -p`. Node's own never returns where a parent exists but takes no children, as in /proc. */
export function makeFolder(path: string, mode = 0o777): void {
  if (!existsSync(dirname(path)) && dirname(path) !== path) makeFolder(dirname(path), mode);
  try {
    mkdirSync(path, { mode });
  } catch (error) {
    if (codeOf(error) !== "EEXIST" || !statSync(path).isDirectory()) throw error;
  }
}

/** Resolves once the bytes are on the disk. */
export async function writeDurably(path: string, bytes: Uint8Array | string, mode = 0o666): Promise<void> {
  const file = await open(path, "w", mode);
  try {
    await file.writeFile(bytes);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Resolves once the folder's list of names is on the disk. */
export async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, "r");
  try {
    await folder.sync();
  } finally {
    await folder.close();
  }
}

/** None if the folder is absent. */
export const namesIn = (folder: string): string[] => (existsSync(folder) ? readdirSync(folder) : []);

/** Undefined if the file or the process has gone, or is not the caller's to look at. */
export function ifThere<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}
