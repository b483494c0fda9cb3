import { randomBytes } from "node:crypto";
import { readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { codeOf } from "../core/errors.js";
import { makeFolder, syncFolder, writeDurably } from "../host/files.js";
import type { TaskInfo } from "../protocol/replies.js";
import { FILES, type Output } from "./files.js";

/** An output folder on a file system. */
export class Folder implements Output {
  constructor(readonly name: string) {}

  async probe(): Promise<void> {
    const probe = this.#draftPath("probe");
    try {
      makeFolder(this.name);
    } catch (error) {
      throw codeOf(error) === "EEXIST" ? new Error("it is a file") : error;
    }
    await writeFile(probe, "x").finally(() => rm(probe, { force: true }));
    for (const name of FILES) {
      const found = await stat(join(this.name, name)).catch(() => undefined);
      if (found?.isDirectory()) throw new Error(`${name} is a folder`);
    }
  }

  holds(): Promise<Partial<TaskInfo> | undefined> {
    return readFile(join(this.name, "task.json"), "utf8")
      .then(JSON.parse)
      .catch(() => undefined);
  }

  async replace(stale: readonly string[], files: ReadonlyMap<string, Buffer | string>): Promise<void> {
    const drafts = [...files].map(([name, bytes]) => ({ name, bytes, draft: this.#draftPath(name) }));
    try {
      makeFolder(this.name);
      for (const { draft, bytes } of drafts) await writeDurably(draft, bytes);
      for (const name of stale) {
        const path = join(this.name, name);
        // Ranks that share a task all write the same files, and none may take them from a rank that has gone on.
        const found = files.has(name) ? await readFile(path, "utf8").catch((error: unknown) => codeOf(error)) : "";
        if (found !== "ENOENT" && found !== files.get(name)) await rm(path, { force: true });
      }
      for (const { draft, name } of drafts) await rename(draft, join(this.name, name));
      // Some network file systems cannot sync a folder. The files are in place either way.
      await syncFolder(this.name).catch(() => {});
    } catch (error) {
      await Promise.allSettled(drafts.map(({ draft }) => rm(draft, { force: true })));
      throw error;
    }
  }

  #draftPath(name: string): string {
    return join(this.name, `.${name}.${randomBytes(6).toString("hex")}.tmp`);
  }
}
