import { mkdtempSync, renameSync, rmSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { dirname, join } from "node:path";
import Database from "better-sqlite3";
import { causeOf, codeOf, QrmiError } from "../../core/errors.js";
import { syncFolder } from "../../host/files.js";
import { packageVersion } from "../../host/package.js";
import { DATABASE, isDamage, SPOOL } from "../database.js";
import { schemaVersion } from "../migrations.js";
import { RESTORE_ADVICE } from "../unusable.js";
import { ArchiveWriter, type Header, PLAIN_FILES } from "./archive.js";

export interface Taken extends Header {
  readonly tasks: number;
  readonly bytes: number;
  /** The files that the state folder should have, and lacks. */
  readonly missing: readonly string[];
}

interface Spooled {
  readonly task: string;
  readonly kind: string;
}

/**
 * Writes a state folder's backup to `file`, whole or not at all. It only reads the folder, at the schema that it has, and
 * needs nothing of a service that may be running there.
 */
export async function takeBackup(folder: string, file: string, signal: AbortSignal, force = false): Promise<Taken> {
  const live = openLive(folder);
  let scratch: string | undefined;
  try {
    const existing = statSync(file, { throwIfNoEntry: false });
    if (existing && !(force && existing.isFile())) {
      const advice = existing.isFile() ? "Choose another name, or replace it with --force." : "Name a new file.";
      throw new QrmiError("output_failed", `${file} exists. ${advice}`);
    }
    scratch = mkdtempSync(`${file}.partial-`);
    const taken = await write(live, folder, scratch, signal);
    renameSync(join(scratch, "backup"), file);
    await syncFolder(dirname(file));
    return { ...taken, bytes: statSync(file).size };
  } catch (error) {
    if (error instanceof QrmiError || signal.aborted) throw error;
    if (isDamage(error)) throw unreadable(folder, error);
    throw new QrmiError(
      "output_failed",
      `cannot back ${folder} up to ${file}: ${causeOf(error)}. Nothing was changed.`,
    );
  } finally {
    live.close();
    if (scratch) rmSync(scratch, { recursive: true, force: true });
  }
}

function openLive(folder: string): Database.Database {
  let db: Database.Database | undefined;
  try {
    if (!statSync(join(folder, DATABASE), { throwIfNoEntry: false })?.size) {
      throw new QrmiError(
        "invalid_input",
        `${folder} has no ${DATABASE}. Name the service's state folder with --state.`,
      );
    }
    db = new Database(join(folder, DATABASE), { readonly: true });
    schemaVersion(db);
    return db;
  } catch (error) {
    db?.close();
    throw error instanceof QrmiError ? error : unreadable(folder, error);
  }
}

function unreadable(folder: string, error: unknown): QrmiError {
  const advice = isDamage(error) ? `It is damaged. ${RESTORE_ADVICE}` : "Run this as the service's user, or as root.";
  return new QrmiError("storage_failed", `cannot read ${join(folder, DATABASE)}: ${causeOf(error)}. ${advice}`);
}

async function write(
  live: Database.Database,
  folder: string,
  scratch: string,
  signal: AbortSignal,
): Promise<Omit<Taken, "bytes">> {
  const header = { release: packageVersion(), schema_version: schemaVersion(live), taken_at: new Date().toISOString() };
  // One read transaction, which no writer waits for. It leaves out the free pages, and what was deleted from them.
  live.prepare("VACUUM INTO ?").run(join(scratch, DATABASE));
  const output = await open(join(scratch, "backup"), "wx", 0o600);
  const copy = new Database(join(scratch, DATABASE));
  try {
    const archive = new ArchiveWriter(output, signal);
    const addIfThere = (name: string): Promise<boolean> =>
      archive.add(name, join(folder, name)).then(
        () => true,
        (error: unknown) => (codeOf(error) === "ENOENT" ? false : Promise.reject(error)),
      );
    await archive.begin(header);
    for (const name of PLAIN_FILES) await addIfThere(name);
    const gone: Spooled[] = [];
    for (const each of copy.prepare("SELECT task, kind FROM contents WHERE bytes IS NULL").all() as Spooled[]) {
      if (!(await addIfThere(nameOf(each)))) gone.push(each);
    }
    const lost = catchUp(copy, live, gone);
    await archive.add(DATABASE, copy.name);
    await archive.end();
    const tasks = copy.prepare("SELECT count(*) FROM tasks").pluck().get() as number;
    return { ...header, tasks, missing: lost.map(nameOf) };
  } finally {
    copy.close();
    await output.close();
  }
}

const nameOf = ({ task, kind }: Spooled): string => `${SPOOL}/${task}.${kind}`;

/**
 * The service deletes a file only after its row: when a task ends, expires or is deleted. So the live database says why
 * each file has gone since the copy was made, and the copy is told the same. Gives those for which it has no reason.
 */
function catchUp(copy: Database.Database, live: Database.Database, gone: readonly Spooled[]): Spooled[] {
  const isListed = live.prepare("SELECT 1 FROM contents WHERE task = ? AND kind = ?");
  // An older schema has no such columns, and its service deletes only the payloads of tasks that end.
  const taskOf = live.prepare<[string], { removed_at?: number | null }>("SELECT * FROM tasks WHERE id = ?");
  const lost: Spooled[] = [];
  copy.transaction(() => {
    let isAnyRemoved = false;
    for (const { task, kind } of gone) {
      if (isListed.get(task, kind)) {
        lost.push({ task, kind });
        continue;
      }
      copy.prepare("DELETE FROM contents WHERE task = ? AND kind = ?").run(task, kind);
      const now = taskOf.get(task);
      if (now?.removed_at == null) continue;
      isAnyRemoved = true;
      const mark =
        "UPDATE tasks SET removed_at = :removed_at, keep_days = :keep_days WHERE id = :id AND finished_at NOTNULL";
      copy.prepare(mark).run(now);
    }
    if (!isAnyRemoved) return;
    copy.exec(`
      UPDATE tasks SET (removed_at, keep_days) = (SELECT removed_at, keep_days FROM tasks AS ran WHERE ran.id = tasks.same_as)
        WHERE same_as NOTNULL AND removed_at ISNULL;
      DELETE FROM contents WHERE task IN (SELECT id FROM tasks WHERE removed_at NOTNULL)`);
  })();
  return lost;
}
