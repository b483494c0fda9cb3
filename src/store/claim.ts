import { statSync } from "node:fs";
import { join } from "node:path";
import type Database from "better-sqlite3";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import { makeFolder } from "../host/files.js";
import { loadSqlite } from "../host/sqlite.js";

export interface StateClaim {
  /** False once the folder has been deleted or replaced, after which another service could claim it. */
  isIntact(): boolean;
  release(): void;
}

/**
 * Makes this process the only service on a state folder. The claim is a file lock, which the kernel drops when the
 * process dies, so it cannot go stale. Node has no call for one; SQLite takes it for us on an empty database.
 */
export function claimState(folder: string): StateClaim {
  const path = join(folder, "service.lock");
  const Sqlite = loadSqlite();
  let db: Database.Database | undefined;
  try {
    makeFolder(folder, 0o700);
    // With no patience at all, two that race can each see the other's shared lock, and both give up.
    db = new Sqlite(path, { timeout: 250 });
    db.pragma("journal_mode = MEMORY");
    db.exec("BEGIN EXCLUSIVE");
  } catch (error) {
    db?.close();
    if (codeOf(error) === "SQLITE_BUSY") {
      throw new QrmiError("already_running", `another service is using ${folder}. Stop it, or choose another --state.`);
    }
    throw new QrmiError("storage_failed", `cannot use ${folder} as the state folder: ${causeOf(error)}.`);
  }
  const { ino } = statSync(path);
  return { isIntact: () => statSync(path, { throwIfNoEntry: false })?.ino === ino, release: () => db.close() };
}
