import { closeSync, linkSync, lstatSync, openSync, renameSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { withDraft } from "../store/draft.js";
import { failedTo } from "../store/faults.js";
import type { Work } from "./work.js";

export interface OutputOptions {
  readonly output?: string | undefined;
  /** By default ENROOT_FORCE_OVERRIDE decides. */
  readonly force?: boolean | undefined;
}

/** The file appears whole or not at all. One that is replaced stays intact for the jobs that have it mounted. */
export async function writeOutput(
  output: string,
  options: OutputOptions,
  work: Work,
  write: (draft: string) => Promise<void>,
): Promise<string> {
  const { force = work.settings.forceOverride } = options;
  const path = resolve(output);
  const checkPlace = (): void => {
    if (output.endsWith("/") || statSync(path, { throwIfNoEntry: false })?.isFile() === false) {
      throw new QrmiError("invalid_input", `${path} is not a plain file. Give --output the name of the file to write.`);
    }
    if (!force && lstatSync(path, { throwIfNoEntry: false })) {
      throw new QrmiError("conflict", `${path} exists. Choose another --output, or use --force.`);
    }
  };
  try {
    checkPlace();
    await withDraft(dirname(path), async (draft) => {
      closeSync(openSync(draft, "wx", 0o644));
      await write(draft);
      work.signal?.throwIfAborted();
      try {
        // Unlike a rename, a link fails if the name was taken meanwhile. Not every file system has links.
        linkSync(draft, path);
      } catch {
        checkPlace();
        renameSync(draft, path);
      }
    });
    return path;
  } catch (error) {
    work.signal?.throwIfAborted();
    throw failedTo(`write ${path}`, error);
  }
}
