import { closeSync, fsync, openSync, readFileSync, renameSync, statSync, unlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { codeOf } from "../core/errors.js";
import { makeFolder } from "../host/files.js";
import { draftOf } from "../host/replace.js";
import type { TaskInfo } from "../protocol/replies.js";
import { type Content, FILES, type Output } from "./files.js";
import { dropPlot } from "./plot-file.js";

/**
 * An output folder on a file system. Only the waits for the disk go to other threads, since most other calls take less
 * than the hand-over would. So files are written synchronously, and a large result blocks the event loop meanwhile.
 */
export class Folder implements Output {
  constructor(readonly name: string) {}

  async probe(): Promise<void> {
    const probe = draftOf(join(this.name, "probe"));
    try {
      makeFolder(this.name);
    } catch (error) {
      throw codeOf(error) === "EEXIST" ? new Error("it is a file") : error;
    }
    try {
      writeFileSync(probe, "x");
    } finally {
      remove(probe);
    }
    for (const name of FILES) if (isFolder(join(this.name, name))) throw new Error(`${name} is a folder`);
  }

  async holds(): Promise<Partial<TaskInfo> | undefined> {
    try {
      return JSON.parse(readFileSync(join(this.name, "task.json"), "utf8"));
    } catch {
      return undefined;
    }
  }

  async replace(stale: readonly string[], files: ReadonlyMap<string, Content>, task?: string): Promise<void> {
    const drafts = [...files].map(([name, bytes]) => ({ name, bytes, draft: draftOf(join(this.name, name)) }));
    try {
      makeFolder(this.name);
      // Together, so that one commit of the file system's journal can serve them all.
      await Promise.all(drafts.map(({ draft, bytes }) => synced(draft, bytes)));
      dropPlot(this.name, task);
      for (const name of stale) {
        const path = join(this.name, name);
        // Ranks that share a task all write the same files, and none may take them from a rank that has gone on.
        if (!files.has(name) || differs(path, files.get(name))) remove(path);
      }
      for (const { draft, name } of drafts) renameSync(draft, join(this.name, name));
      // Some network file systems cannot sync a folder. The files are in place either way.
      await synced(this.name).catch(() => {});
    } catch (error) {
      await Promise.allSettled(drafts.map(async ({ draft }) => remove(draft)));
      throw error;
    }
  }
}

/** Resolves once a file of these bytes, or without them a folder's list of names, is on the disk. */
async function synced(path: string, bytes?: Content): Promise<void> {
  const descriptor = openSync(path, bytes === undefined ? "r" : "w");
  try {
    for (const piece of typeof bytes === "function" ? bytes() : [bytes]) if (piece) writeFileSync(descriptor, piece);
    await promisify(fsync)(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** `rmSync` would load Node's code for removing trees. */
function remove(path: string): void {
  try {
    unlinkSync(path);
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw error;
  }
}

function isFolder(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isDirectory() === true;
  } catch {
    return false;
  }
}

/** False for a file that is absent. */
function differs(path: string, text: Content | undefined): boolean {
  try {
    return readFileSync(path, "utf8") !== text;
  } catch (error) {
    return codeOf(error) !== "ENOENT";
  }
}
