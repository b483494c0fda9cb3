import { existsSync, lchownSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { join } from "node:path";
import Database from "better-sqlite3";
import { causeOf, codeOf, QrmiError } from "../../core/errors.js";
import { makeFolder, syncFolder } from "../../host/files.js";
import { claimState, type StateClaim } from "../claim.js";
import { DATABASE, RESTORING, SPOOL } from "../database.js";
import { Store } from "../store.js";
import { ArchiveReader, type Header, PLAIN_FILES } from "./archive.js";
import { type Settled, settleStale } from "./stale.js";

const MEMBERS = [...PLAIN_FILES, SPOOL, DATABASE];
/** SQLite would apply a log that it finds to the restored database. */
const STATE = [...MEMBERS, `${DATABASE}-wal`, `${DATABASE}-shm`, `${DATABASE}-journal`];

export interface Restored extends Header, Settled {
  readonly tasks: number;
}

/** Reads a backup to its end, and throws unless it is whole. */
export function checkBackup(file: string, signal: AbortSignal): Promise<Header> {
  return reading(file, signal, async (archive, header) => {
    for await (const { chunks } of archive.members()) for await (const _ of chunks);
    return header;
  });
}

/** Makes `folder`, which must hold no state, the state of the backup in `file`. If it throws, it has left none. */
export function restoreBackup(file: string, folder: string, signal: AbortSignal): Promise<Restored> {
  return reading(file, signal, async (archive, header) => {
    const claim = claimEmpty(folder);
    const stage = join(folder, RESTORING);
    try {
      clear(folder);
      makeFolder(join(stage, SPOOL), 0o700);
      await syncFolder(folder);
      for await (const { name, chunks } of archive.members()) await unpack(join(stage, name), chunks);
      const tasks = verify(join(stage, DATABASE), file);
      const settled = await withStore(stage, (store) => settleStale(store, Date.parse(header.taken_at)));
      // This start sweeps away the payloads of the tasks that have just been failed.
      await withStore(stage, () => {});
      signal.throwIfAborted();
      await moveIn(folder);
      return { ...header, tasks, ...settled };
    } catch (error) {
      clear(folder);
      if (signal.aborted || codeOf(error) === "invalid_input") throw error;
      const cause = causeOf(error instanceof QrmiError ? (error.cause ?? error) : error);
      throw new QrmiError("storage_failed", `cannot restore into ${folder}: ${cause}. It has been left without state.`);
    } finally {
      handOver(folder);
      claim.release();
    }
  });
}

async function reading<T>(
  file: string,
  signal: AbortSignal,
  work: (archive: ArchiveReader, header: Header) => Promise<T>,
): Promise<T> {
  const input: FileHandle = await open(file).catch((error: unknown) => {
    throw new QrmiError("invalid_input", `cannot read ${file}: ${causeOf(error)}.`);
  });
  try {
    const archive = new ArchiveReader(input, file, signal);
    return await work(archive, await archive.header());
  } finally {
    await input.close();
  }
}

/** No service starts beside an unfinished restore, so what is there with one is its own. */
function claimEmpty(folder: string): StateClaim {
  const claim = claimState(folder);
  const isState = (name: string): boolean =>
    existsSync(join(folder, name)) && !(name === SPOOL && readdirSync(join(folder, name)).length === 0);
  if (existsSync(join(folder, RESTORING)) || !STATE.some(isState)) return claim;
  claim.release();
  const advice = "Move the folder aside, or choose another --state.";
  throw new QrmiError("conflict", `${folder} holds a service's state, which a restore never replaces. ${advice}`);
}

function clear(folder: string): void {
  for (const name of [...STATE, RESTORING]) rmSync(join(folder, name), { recursive: true, force: true });
}

async function unpack(path: string, chunks: AsyncIterable<Buffer>): Promise<void> {
  const file = await open(path, "wx", 0o600);
  try {
    for await (const chunk of chunks) await file.writeFile(chunk);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** The checksums show that this is what was written, and SQLite that it is sound. Gives the number of tasks. */
function verify(path: string, file: string): number {
  let db: Database.Database | undefined;
  try {
    db = new Database(path, { fileMustExist: true });
    const verdict = db.pragma("integrity_check(1)", { simple: true });
    if (verdict !== "ok") throw new Error(String(verdict).replaceAll("\n", " "));
    return db.prepare("SELECT count(*) FROM tasks").pluck().get() as number;
  } catch (error) {
    throw new QrmiError("invalid_input", `the database in ${file} is damaged: ${causeOf(error)}. Use another backup.`);
  } finally {
    db?.close();
  }
}

async function withStore<T>(folder: string, work: (store: Store) => T): Promise<T> {
  const store = new Store(folder);
  try {
    return work(store);
  } finally {
    await store.close();
  }
}

async function moveIn(folder: string): Promise<void> {
  const stage = join(folder, RESTORING);
  await syncFolder(join(stage, SPOOL));
  // With its log, in case a full disk has kept SQLite from emptying that.
  for (const name of STATE) if (existsSync(join(stage, name))) renameSync(join(stage, name), join(folder, name));
  await syncFolder(folder);
  rmSync(stage, { recursive: true });
  await syncFolder(folder);
}

/** What root has restored belongs to the folder's owner, who runs the service. */
function handOver(folder: string): void {
  const { uid, gid } = statSync(folder);
  if (process.getuid?.() !== 0 || uid === 0) return;
  const made = readdirSync(folder).filter((name) => STATE.includes(name) || name.startsWith("service."));
  const spooled = made.includes(SPOOL) ? readdirSync(join(folder, SPOOL)) : [];
  for (const name of [...made, ...spooled.map((each) => join(SPOOL, each))]) {
    lchownSync(join(folder, name), uid, gid);
  }
}
