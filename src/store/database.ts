import { existsSync, readdirSync, statfsSync, statSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import { migrate } from "./migrations.js";
import { RESTORE_ADVICE, UnusableState } from "./unusable.js";

export const DATABASE = "state.db";
export const SPOOL = "spool";
/** A folder within the state folder, which is there for as long as a restore is unfinished. */
export const RESTORING = "unfinished-restore";

/** SQLite's number for `auto_vacuum = INCREMENTAL`. */
const INCREMENTAL = 2;
/** The log is cut back to this after a long reader, such as a backup, has made it grow. It is usually a quarter. */
const LOG_BYTES = 16 * 2 ** 20;

/** Makes or migrates a state folder's database. */
export function openDatabase(folder: string): Database.Database {
  const path = join(folder, DATABASE);
  let db: Database.Database | undefined;
  try {
    refuseRemains(folder);
    db = new Database(path);
    if (db.pragma("page_count", { simple: true }) === 0) db.pragma("auto_vacuum = INCREMENTAL");
    migrate(db);
    makeShrinkable(db, folder);
    db.pragma("journal_mode = WAL");
    db.pragma(`journal_size_limit = ${LOG_BYTES}`);
    // This keeps the file sound through a power cut. LogSync adds what keeps the latest commits.
    db.pragma("synchronous = NORMAL");
    // In KiB. The live records are in memory anyway, and the kernel caches the rest.
    db.pragma("cache_size = -2000");
    // The first read makes the log's file.
    db.pragma("user_version");
    return db;
  } catch (error) {
    db?.close();
    throw storageError(error, `open ${path}`);
  }
}

/** An error of ours is passed on as it is. */
export function storageError(cause: unknown, action = "write its state"): QrmiError {
  if (cause instanceof QrmiError) return cause;
  // SQLite calls this one an I/O error.
  const why = codeOf(cause) === "SQLITE_IOERR_SHMSIZE" ? "the disk is full, or a quota is used up" : causeOf(cause);
  const message = `the service cannot ${action}: ${why}.`;
  if (isDamage(cause)) return new UnusableState(`${message} Its ${DATABASE} is damaged. ${RESTORE_ADVICE}`, { cause });
  return new QrmiError("storage_failed", message, { cause });
}

export function isDamage(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB)/.test(codeOf(error) ?? "");
}

/** To SQLite, a quota that is used up is an I/O error. */
export function isDiskFault(error: unknown): boolean {
  return /^SQLITE_(FULL|IOERR)/.test(codeOf(error) ?? "");
}

/** Whether its free pages can be given back to the file system. */
export function isShrinkable(db: Database.Database): boolean {
  return db.pragma("auto_vacuum", { simple: true }) === INCREMENTAL;
}

/** A service that began afresh on these would forget what has been paid for, and sweep away the spool. */
function refuseRemains(folder: string): void {
  if (existsSync(join(folder, RESTORING))) {
    throw new UnusableState(`a restore into ${folder} was cut short. Run \`qrun admin restore\` again.`);
  }
  const [path, spool] = [join(folder, DATABASE), join(folder, SPOOL)];
  if (statSync(path, { throwIfNoEntry: false })?.size || !existsSync(spool) || readdirSync(spool).length === 0) return;
  throw new UnusableState(`${path} is missing or empty, though ${spool} has tasks' files. ${RESTORE_ADVICE}`);
}

/**
 * An older file has to be written anew once, which takes room for two copies of what it holds: a temporary one, and the
 * log. Until a start finds that room, its free pages are only used again.
 */
function makeShrinkable(db: Database.Database, folder: string): void {
  if (isShrinkable(db)) return;
  const figure = (name: string): number => db.pragma(name, { simple: true }) as number;
  const usedBytes = (figure("page_count") - figure("freelist_count")) * figure("page_size");
  const { blocks, bavail, bsize } = statfsSync(folder);
  // Some network file systems report no size.
  if (blocks > 0 && bavail * bsize < 2 * usedBytes + LOG_BYTES) return;
  // The log is emptied also after a failure, such as by a quota, or it would keep all the room that it took.
  for (const step of ["PRAGMA auto_vacuum = INCREMENTAL; VACUUM", "PRAGMA wal_checkpoint(TRUNCATE)"]) {
    try {
      db.exec(step);
    } catch (error) {
      if (isDamage(error)) throw error;
    }
  }
}
