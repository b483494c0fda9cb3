import { readdirSync, rmSync, statSync } from "node:fs";
import { open, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { Readable } from "node:stream";
import type { Database, Statement } from "better-sqlite3";
import type { Arriving } from "../core/task.js";
import { makeFolder, syncFolder } from "../host/files.js";
import { SpoolFile } from "./spool-file.js";

export type ContentKind = "payload" | "result" | "log" | "vendorlog";

/** The name of a file in the spool: its task's id, and its kind. */
export const SPOOL_NAME = /^([\w-]+)\.(payload|result|log|vendorlog)$/;

/** Up to this size, bytes go into the task's own transaction, which saves two waits for the disk. */
const INLINE_BYTES = 256 * 1024;

/** Bytes that are ready to be attached to their task. If they are large, they are already on the disk. */
export interface Staged {
  readonly task: string;
  readonly kind: ContentKind;
  readonly inline: Buffer | null;
  /** The size of its file. */
  readonly spooled?: number;
}

/** Payloads, results and logs: small ones in SQLite, large ones in spool files written off the event loop. */
export class Contents {
  readonly #spool: string;
  readonly #insert: Statement;
  readonly #select: Statement;
  readonly #delete: Statement;
  readonly #deleteAll: Statement;
  /** By task, the results that are written as they arrive. */
  readonly #early = new Map<string, SpoolFile>();
  readonly #followers = new Map<string, Set<Arriving>>();
  /** By path, the files whose bytes are in memory anyway. All who read one share them, and none may change them. */
  readonly #inMemory = new Map<string, WeakRef<Buffer> | Promise<Buffer>>();
  readonly #collected = new FinalizationRegistry<string>((path) => {
    const known = this.#inMemory.get(path);
    if (known instanceof WeakRef && !known.deref()) this.#inMemory.delete(path);
  });

  constructor(db: Database, spool: string) {
    this.#spool = spool;
    this.#insert = db.prepare(`
      INSERT INTO contents (task, kind, bytes, spooled_bytes)
      SELECT :task, :kind, :inline, :spooled WHERE (SELECT removed_at FROM tasks WHERE id = :task) IS NULL
      ON CONFLICT DO UPDATE SET bytes = excluded.bytes, spooled_bytes = excluded.spooled_bytes`);
    this.#select = db.prepare("SELECT bytes FROM contents WHERE task = ? AND kind = ?").pluck();
    this.#delete = db.prepare("DELETE FROM contents WHERE task = ? AND kind = ? RETURNING bytes IS NULL").pluck();
    this.#deleteAll = db.prepare(`
      DELETE FROM contents WHERE task = ?
      RETURNING kind, bytes IS NULL AS isSpooled, coalesce(length(bytes), spooled_bytes, 0) AS size`);
    makeFolder(spool, 0o700);
    db.transaction(() => this.#sweep(db))();
  }

  async stage(task: string, kind: ContentKind, bytes: Buffer): Promise<Staged> {
    const early = kind === "result" ? this.#early.get(task) : undefined;
    if (early && early.bytes !== bytes) await this.dropEarly(task);
    if (bytes.length <= INLINE_BYTES) return { task, kind, inline: bytes };
    const [staged, path] = [{ task, kind, inline: null, spooled: bytes.length }, this.#path(task, kind)];
    const file = early?.bytes === bytes ? early : new SpoolFile(path, bytes);
    if (early) this.#early.delete(task);
    try {
      file.extend(bytes.length);
      await file.written;
      await syncFolder(this.#spool);
    } catch (error) {
      await this.discard(staged);
      throw error;
    }
    this.#remember(path, bytes);
    return staged;
  }

  /** Begins what `stage` would do with `whole`. Either that or `dropEarly` must follow. */
  stageEarly(task: string, whole: Buffer, filled: number): void {
    if (whole.length <= INLINE_BYTES) return;
    for (const follower of this.#followers.get(task) ?? []) follower(whole, filled);
    const known = this.#early.get(task);
    const file = known?.bytes === whole ? known : new SpoolFile(this.#path(task, "result"), whole, known?.abandon());
    this.#early.set(task, file);
    file.extend(filled);
  }

  /** Passes on what `stageEarly` is told, until the returned function is called. */
  follow(task: string, follower: Arriving): () => void {
    const followers = this.#followers.get(task) ?? new Set();
    this.#followers.set(task, followers.add(follower));
    return () => void (followers.delete(follower) && followers.size === 0 && this.#followers.delete(task));
  }

  async dropEarly(task: string): Promise<void> {
    const file = this.#early.get(task);
    if (!file) return;
    this.#early.delete(task);
    await file.abandon();
    await this.discard({ task, kind: "result", inline: null });
  }

  /** Call within the transaction that stores the task. A vendor's log that comes after a task's data has gone is dropped. */
  attach(staged: Staged): void {
    const { task, kind, inline, spooled = null } = staged;
    if (this.#insert.run({ task, kind, inline, spooled }).changes === 0) void this.discard(staged);
  }

  /** Call within a transaction, and `discard` what it returns once that has committed. */
  detach(task: string, kind: ContentKind): Staged | undefined {
    return this.#delete.get(task, kind) ? { task, kind, inline: null } : undefined;
  }

  /** As `detach`, for all that a task has. */
  detachAll(task: string): { bytes: number; files: Staged[] } {
    const rows = this.#deleteAll.all(task) as { kind: ContentKind; isSpooled: number; size: number }[];
    return {
      bytes: rows.reduce((sum, { size }) => sum + size, 0),
      files: rows.flatMap(({ kind, isSpooled }) => (isSpooled ? [{ task, kind, inline: null }] : [])),
    };
  }

  /** A file that cannot be removed now is swept at the next start. */
  async discard({ task, kind, inline }: Staged): Promise<void> {
    if (inline !== null) return;
    this.#inMemory.delete(this.#path(task, kind));
    await rm(this.#path(task, kind), { force: true }).catch(() => {});
  }

  async read(task: string, kind: ContentKind): Promise<Buffer | undefined> {
    const bytes = this.#select.get(task, kind) as Buffer | null | undefined;
    return bytes === null ? this.#readFile(this.#path(task, kind)) : bytes;
  }

  has(task: string, kind: ContentKind): boolean {
    return this.#select.get(task, kind) !== undefined;
  }

  /** The caller reads the stream to its end, or destroys it. */
  async stream(task: string, kind: ContentKind): Promise<{ bytes: number; stream: Readable } | undefined> {
    const inline = this.#select.get(task, kind) as Buffer | null | undefined;
    if (inline !== null) return inline && { bytes: inline.length, stream: Readable.from([inline]) };
    const file = await open(this.#path(task, kind));
    return { bytes: (await file.stat()).size, stream: file.createReadStream({ highWaterMark: INLINE_BYTES }) };
  }

  async #readFile(path: string): Promise<Buffer> {
    const known = this.#inMemory.get(path);
    const shared = known instanceof WeakRef ? known.deref() : known;
    if (shared) return shared;
    const reading = readFile(path);
    this.#inMemory.set(path, reading);
    try {
      const bytes = await reading;
      if (this.#inMemory.get(path) === reading) this.#remember(path, bytes);
      return bytes;
    } finally {
      if (this.#inMemory.get(path) === reading) this.#inMemory.delete(path);
    }
  }

  #remember(path: string, bytes: Buffer): void {
    this.#inMemory.set(path, new WeakRef(bytes));
    this.#collected.register(bytes, path);
  }

  #path(task: string, kind: ContentKind): string {
    return join(this.#spool, `${task}.${kind}`);
  }

  /**
   * Removes the files of a crash between `stage` and `attach`, or between `detach` and `discard`. It also measures those
   * that were stored under a schema with no sizes.
   */
  #sweep(db: Database): void {
    const sizeOf = db
      .prepare("SELECT spooled_bytes FROM contents WHERE task = ? AND kind = ? AND bytes IS NULL")
      .pluck();
    const measure = db.prepare("UPDATE contents SET spooled_bytes = ? WHERE task = ? AND kind = ?");
    for (const name of readdirSync(this.#spool)) {
      const [, task, kind] = SPOOL_NAME.exec(name) ?? [];
      if (!task) continue;
      const [size, path] = [sizeOf.get(task, kind), join(this.#spool, name)];
      if (size === undefined) rmSync(path);
      else if (size === null) measure.run(statSync(path).size, task, kind);
    }
  }
}
