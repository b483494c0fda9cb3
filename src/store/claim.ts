import { spawnSync } from "node:child_process";
import { closeSync, existsSync, fstatSync, openSync, statSync } from "node:fs";
import { join } from "node:path";
import type Database from "better-sqlite3";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import { makeFolder } from "../host/files.js";
import { loadSqlite } from "../host/sqlite.js";
import { describeOwner, removeOwner, writeOwner } from "./owner.js";

const BUSY = 75;

export interface StateClaim {
  /** False once the folder has been deleted, emptied or replaced, after which another service could claim it. */
  isIntact(): boolean;
  release(): void;
}

interface FileLock {
  readonly db: Database.Database;
  readonly ino: number;
}

/**
 * Makes this process the only service on a state folder, by two locks. The kernel drops both when the process dies, so
 * they cannot go stale. That on the folder holds even if someone deletes the lock file. That on the file reaches other
 * hosts of a network file system, and needs no program.
 */
export function claimState(folder: string): StateClaim {
  const path = join(folder, "service.lock");
  let opened: number | undefined;
  let file: FileLock;
  let isFolderLocked: boolean;
  try {
    makeFolder(folder, 0o700);
    opened = openSync(folder, "r");
    isFolderLocked = lockFolder(folder, opened);
    file = lockFile(path);
  } catch (error) {
    if (opened !== undefined) closeSync(opened);
    throw refusal(folder, error);
  }
  writeOwner(folder);
  const descriptor = opened;
  const inodeOf = (place: string): number | undefined => statSync(place, { throwIfNoEntry: false })?.ino;
  const isOurFolder = (): boolean => inodeOf(folder) === fstatSync(descriptor).ino;
  return {
    isIntact: () => {
      if (inodeOf(path) === file.ino) return true;
      if (!isFolderLocked || !isOurFolder() || !existsSync(join(folder, "state.db"))) return false;
      try {
        const lost = file;
        file = lockFile(path);
        lost.db.close();
        writeOwner(folder);
        return true;
      } catch (error) {
        return !isBusy(error);
      }
    },
    release: () => {
      if (inodeOf(path) === file.ino) removeOwner(folder);
      file.db.close();
      closeSync(descriptor);
    },
  };
}

/** Node has no flock. The program locks the open folder that it shares with us. False if it or the file system cannot. */
function lockFolder(folder: string, descriptor: number): boolean {
  const { status } = spawnSync("flock", ["--nonblock", `--conflict-exit-code=${BUSY}`, "3"], {
    env: { PATH: "/usr/bin:/bin" },
    stdio: ["ignore", "ignore", "ignore", descriptor],
  });
  // Whoever may read a folder can lock it, and must not keep the service from starting that way.
  const isService = (): boolean => (fstatSync(descriptor).mode & 0o044) === 0 || describeOwner(folder) !== "";
  if (status === BUSY && isService()) throw Object.assign(new Error("it is locked"), { code: "EWOULDBLOCK" });
  return status === 0;
}

/** SQLite takes the lock for us, on an empty database. */
function lockFile(path: string): FileLock {
  // With no patience at all, two that race can each see the other's shared lock, and both give up.
  const db = new (loadSqlite())(path, { timeout: 250 });
  try {
    db.pragma("journal_mode = MEMORY");
    db.exec("BEGIN EXCLUSIVE");
    return { db, ino: statSync(path).ino };
  } catch (error) {
    db.close();
    throw error;
  }
}

function isBusy(error: unknown): boolean {
  return codeOf(error) === "SQLITE_BUSY" || codeOf(error) === "EWOULDBLOCK";
}

function refusal(folder: string, error: unknown): QrmiError {
  if (error instanceof QrmiError) return error;
  if (isBusy(error)) {
    const holder = describeOwner(folder);
    const advice = "Stop it, or choose another --state.";
    return new QrmiError("already_running", `another service is using ${folder}${holder && `: ${holder}`}. ${advice}`);
  }
  const uid = existsSync(folder) ? statSync(folder).uid : undefined;
  const isOthers = uid !== undefined && uid !== process.geteuid?.() && /ACCES|CANTOPEN/.test(codeOf(error) ?? "");
  const ways = "Run the service as that user, hand the folder over with `chown -R`, or choose another --state.";
  const advice = isOthers ? ` It belongs to uid ${uid}. ${ways}` : "";
  return new QrmiError("storage_failed", `cannot use ${folder} as the state folder: ${causeOf(error)}.${advice}`);
}
