import { setImmediate as nextTurn } from "node:timers/promises";
import type { Database, Statement } from "better-sqlite3";
import type { Removal } from "../core/keeping.js";
import { Slicer } from "../host/slices.js";
import type { Contents, Staged } from "./contents.js";
import { isShrinkable } from "./database.js";
import type { Reserve } from "./reserve.js";

/** Rows are looked at so many at a time, and other requests are answered in between. */
const ROWS = 500;
/** A delete or a move of so many pages, of 4 KiB, takes about a millisecond. */
const PAGES = 64;
/** So many free pages are soon used again, and are not worth a wait for the disk. */
const SPARE_PAGES = 256;

/** Whose rows only answer a request that is sent again. Each condition takes the time before which they have ended. */
const FORGETTABLE = {
  shares: "used_at < ?",
  locks: "(SELECT ended_at FROM leases WHERE id = lease) < ?",
};

interface Writer {
  readonly contents: Contents;
  readonly reserve: Reserve;
  transaction(work: () => void): void;
  durable(): Promise<void>;
}

export interface Removed {
  readonly tasks: number;
  readonly bytes: number;
}

/** Deletes what is no longer wanted, in slices. Once `stop` is aborted, no method touches the database again. */
export class Removals {
  readonly #get: Statement;
  readonly #mark: Statement;
  readonly #twins: Statement;
  readonly #due: Statement;
  readonly #owned: Statement;

  constructor(
    private readonly db: Database,
    private readonly store: Writer,
    private readonly stop: AbortSignal,
  ) {
    this.#get = db.prepare(
      "SELECT removed_at AS at, keep_days AS keepDays FROM tasks WHERE id = ? AND removed_at NOTNULL",
    );
    this.#mark = db.prepare(`
      UPDATE tasks SET removed_at = :at, keep_days = :keepDays WHERE id = :id AND finished_at NOTNULL AND removed_at ISNULL`);
    const twins = `
      SELECT twin.id FROM tasks AS ran JOIN tasks AS twin INDEXED BY tasks_by_key USING (owner, key, fingerprint)
      WHERE ran.id = ? AND twin.same_as = ran.id`;
    this.#twins = db.prepare(twins).pluck();
    const due = `SELECT id FROM tasks INDEXED BY kept_tasks WHERE finished_at <= ? AND removed_at ISNULL LIMIT ${ROWS}`;
    this.#due = db.prepare(due).pluck();
    this.#owned = db.prepare(`
      SELECT seq, id, finished_at <= :until AND removed_at ISNULL AS isDue FROM tasks
      WHERE owner = :owner AND seq > :after ORDER BY seq LIMIT ${ROWS}`);
  }

  /** Undefined while the task has its data. */
  of(id: string): Removal | undefined {
    return this.#get.get(id) as Removal | undefined;
  }

  /** Some of the tasks that had ended by `until` and still have their data, the oldest first. */
  due(until: number): string[] {
    return this.#due.all(until) as string[];
  }

  /** All such tasks of one owner, some at a time. */
  async *dueOf(owner: string, until: number): AsyncGenerator<string[]> {
    for (let after: number | undefined = 0; after !== undefined && !this.stop.aborted; await nextTurn()) {
      const rows = this.#owned.all({ owner, until, after }) as { seq: number; id: string; isDue: number | null }[];
      after = rows[ROWS - 1]?.seq;
      yield rows.flatMap(({ id, isDue }) => (isDue ? [id] : []));
    }
  }

  /** Deletes the data of those that have ended, and of the tasks that they have answered. */
  async remove(ids: readonly string[], keepDays: number | null): Promise<Removed> {
    const sum = { tasks: 0, bytes: 0 };
    for (let next = 0; next < ids.length && !this.stop.aborted; ) {
      const slice = this.#write(() => this.#removeSome(ids.slice(next), { at: Date.now(), keepDays }));
      next += slice.done;
      sum.tasks += slice.tasks;
      sum.bytes += slice.bytes;
      // Otherwise a power cut could leave a result that is said to be there with no file.
      await this.store.durable();
      for (const file of slice.files) await this.store.contents.discard(file);
    }
    return sum;
  }

  /** Deletes the shares, the locks and the leases with no task that ended before `time`. */
  async forget(time: number): Promise<void> {
    for (const [table, condition] of Object.entries(FORGETTABLE)) {
      for (let after = 0; !this.stop.aborted; await nextTurn()) {
        const some = `SELECT rowid, ${condition} FROM ${table} WHERE rowid > ? ORDER BY 1 LIMIT ${ROWS}`;
        const rows = this.db.prepare(some).raw().all(time, after) as [number, number | null][];
        this.#deleteRows(
          table,
          rows.flatMap(([row, isOld]) => (isOld ? [row] : [])),
        );
        if (rows.length < ROWS) break;
        after = rows[ROWS - 1]?.[0] as number;
      }
    }
    // A job whose lease was revoked would get a new one if it still ran.
    const unused = `
      SELECT seq FROM leases INDEXED BY unused_leases
      WHERE ended_at < ? AND NOT automatic AND NOT has_tasks AND end_reason != 'revoked' LIMIT ${ROWS}`;
    for (let rows: number[] | undefined; rows?.length !== 0 && !this.stop.aborted; await nextTurn()) {
      rows = this.db.prepare(unused).pluck().all(time) as number[];
      if (rows.length === 0) return;
      // Nothing refers to these any more, and SQLite would make sure of that by reading every task for each.
      this.db.pragma("foreign_keys = OFF");
      try {
        this.#deleteRows("leases", rows);
      } finally {
        this.db.pragma("foreign_keys = ON");
      }
    }
  }

  /** Gives the database's free pages back to the file system. */
  async shrink(): Promise<void> {
    const free = (): number => this.db.pragma("freelist_count", { simple: true }) as number;
    if (this.stop.aborted || free() <= SPARE_PAGES || !isShrinkable(this.db)) return;
    for (let slices = Math.ceil(free() / PAGES); slices > 0; slices--) {
      this.#write(() => this.db.pragma(`incremental_vacuum(${PAGES})`));
      await nextTurn();
      if (this.stop.aborted) return;
    }
    // The file is cut only by this.
    this.db.pragma("wal_checkpoint(PASSIVE)");
  }

  #removeSome(ids: readonly string[], removal: Removal): Removed & { done: number; files: Staged[] } {
    const slice = { done: 0, tasks: 0, bytes: 0, files: [] as Staged[] };
    const slicer = new Slicer();
    for (const ran of ids) {
      for (const id of [ran, ...(this.#twins.all(ran) as string[])]) {
        if (this.#mark.run({ id, ...removal }).changes === 0) continue;
        const { bytes, files } = this.store.contents.detachAll(id);
        slice.tasks += 1;
        slice.bytes += bytes;
        slice.files.push(...files);
      }
      slice.done += 1;
      if (slicer.isDue) break;
    }
    return slice;
  }

  #deleteRows(table: string, rows: readonly number[]): void {
    if (rows.length === 0) return;
    const remove = this.db.prepare(`DELETE FROM ${table} WHERE rowid = ?`);
    this.#write(() => rows.map((row) => remove.run(row)));
  }

  /** On a full disk the log cannot grow, but after a checkpoint it begins anew. */
  #write<T>(work: () => T): T {
    let result: T | undefined;
    const attempt = (): void =>
      this.store.transaction(() => {
        result = work();
      });
    try {
      attempt();
    } catch {
      this.store.reserve.spend();
      this.db.pragma("wal_checkpoint(PASSIVE)");
      attempt();
    }
    return result as T;
  }
}
