/** Files that appear whole or not at all. */
import { randomBytes } from "node:crypto";
import { appendFileSync, renameSync, rmSync } from "node:fs";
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

/** Names `path` in any error of the system's. */
export function writing<T>(path: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof QrmiError || codeOf(error) === undefined) throw error;
    throw new QrmiError("output_failed", `cannot write ${path}: ${causeOf(error)}.`);
  }
}
