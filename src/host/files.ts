import { existsSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { dirname } from "node:path";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import { decodeText } from "../core/text.js";

/** Reads a file that a user or an admin named. */
export function readInput(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new QrmiError("invalid_input", `cannot read ${path}: ${causeOf(error)}.`, { cause: error });
  }
}

export function readText(path: string): string {
  return decodeText(readInput(path), path);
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
