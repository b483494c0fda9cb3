/** Files that appear whole or not at all. */
import { randomBytes } from "node:crypto";
import { appendFileSync, closeSync, existsSync, lstatSync, openSync, renameSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import { makeFolder } from "./files.js";

export const draftOf = (path: string): string =>
  join(dirname(path), `.${basename(path).slice(0, 100)}.${randomBytes(6).toString("hex")}.tmp`);

/** A script that is running keeps the text that it began with. */
export function replaceFile(path: string, content: Uint8Array | Iterable<string>, mode = 0o666): void {
  const draft = draftOf(path);
  writing(path, () => {
    makeFolder(dirname(path));
    try {
      const pieces = typeof content === "string" || content instanceof Uint8Array ? [content] : content;
      for (const piece of pieces) appendFileSync(draft, piece, { mode });
      renameSync(draft, path);
    } finally {
      rmSync(draft, { force: true });
    }
  });
}

/** Such as /dev/stdout or /dev/null, which root could otherwise replace with a file. */
export const isPipeDeviceOrLink = (path: string): boolean => existsSync(path) && !lstatSync(path).isFile();

/** For a file that the user has named. A pipe, a device or a link is written through, and not replaced. */
export function writeNamed(path: string, pieces: Iterable<string>): void {
  if (isPipeDeviceOrLink(path)) writing(path, () => writeThrough(path, pieces));
  else replaceFile(path, pieces);
}

function writeThrough(path: string, pieces: Iterable<string>): void {
  const fd = openSync(path, "w");
  try {
    for (const piece of pieces) appendFileSync(fd, piece);
  } finally {
    closeSync(fd);
  }
}

/** Names `path` in any error of the system's. */
export function writing<T>(path: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof QrmiError || codeOf(error) === undefined) throw error;
    throw new QrmiError("output_failed", `cannot write ${path}: ${causeOf(error)}.`);
  }
}
