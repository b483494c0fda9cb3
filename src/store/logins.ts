import { closeSync, fdatasyncSync, fstatSync, openSync, readdirSync, readFileSync, rmSync, writeSync } from "node:fs";
import { open, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { codeOf } from "../core/errors.js";
import type { Login } from "../core/tenancy.js";
import { makeFolder, syncFolder, writeDurably } from "../host/files.js";

const FORMAT_VERSION = 1;
/** Ends the name of a file that is being written. No id has a space. */
const UNFINISHED = " new";

/**
 * Users' keys, a file for each tenancy. They are stored so that a restarted service can find a task that has been paid
 * for, and outside SQLite because its log and free pages would keep them after their deletion.
 */
export class Logins {
  /** Erases the files that no tenancy owns: those of a crash before its commit. */
  constructor(
    private readonly folder: string,
    isOwned: (id: string) => boolean,
  ) {
    makeFolder(folder, 0o700);
    for (const name of readdirSync(folder)) if (name.endsWith(UNFINISHED) || !isOwned(name)) this.discard(name);
  }

  ids(): string[] {
    return readdirSync(this.folder);
  }

  /** A crash or a full disk leaves the one that was there, which a task that has been paid for may need. */
  async write(id: string, login: Login): Promise<void> {
    const path = join(this.folder, id);
    try {
      await writeDurably(path + UNFINISHED, JSON.stringify({ format_version: FORMAT_VERSION, login }), 0o600);
      await rename(path + UNFINISHED, path);
    } catch (error) {
      this.discard(id + UNFINISHED);
      throw error;
    }
    await syncFolder(this.folder);
  }

  read(id: string): Login {
    try {
      return JSON.parse(readFileSync(join(this.folder, id), "utf8")).login;
    } catch (error) {
      // The parser's message would quote the file.
      throw error instanceof SyntaxError ? new Error("its file is damaged") : error;
    }
  }

  /** `erase` for one that was never used. It is done before another `write` of it can begin, or else at the next start. */
  discard(id: string): void {
    const path = join(this.folder, id);
    for (const step of [overwrite, rmSync]) {
      try {
        step(path);
      } catch {}
    }
  }

  /** Overwrites it first. A file system that copies on write may keep the old blocks all the same. */
  async erase(id: string): Promise<void> {
    const path = join(this.folder, id);
    try {
      const file = await open(path, "r+");
      try {
        await file.write(Buffer.alloc((await file.stat()).size));
        await file.datasync();
      } finally {
        await file.close();
      }
    } catch (error) {
      if (codeOf(error) === "ENOENT") return;
    }
    await rm(path, { force: true });
  }
}

function overwrite(path: string): void {
  const file = openSync(path, "r+");
  try {
    writeSync(file, Buffer.alloc(fstatSync(file).size));
    fdatasyncSync(file);
  } finally {
    closeSync(file);
  }
}
