import { readdirSync, rmSync } from "node:fs";
import { open, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { Readable } from "node:stream";
import type { Database, Statement } from "better-sqlite3";
import type { Arriving } from "../core/task.js";
import { makeFolder, syncFolder } from "../host/files.js";
import { SpoolFile } from "./spool-file.js";

export type ContentKind = "payload" | "result" | "log" | "vendorlog";

/** Up to this size, bytes go into the task's own transaction, which saves two waits for the disk. */
const INLINE_BYTES = 256 * 1024;

/** Bytes that are ready to be attached to their task. If they are large, they are already on the disk. */
export interface Staged {
  readonly task: string;
  readonly kind: ContentKind;
  readonly inline: Buffer | null;
}

/** Payloads, results and logs: small ones in SQLite, large ones in spool files written off the event loop. */
export class Contents {
  readonly #spool: string;
  readonly #insert: Statement;
  readonly #select: Statement;
  readonly #delete: Statement;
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
    this.#insert = db.prepare("INSERT OR REPLACE INTO contents (task, kind, bytes) VALUES (?, ?, ?)");
    this.#select = db.prepare("SELECT bytes FROM contents WHERE task = ? AND kind = ?").pluck();
    this.#delete = db.prepare("DELETE FROM contents WHERE task = ? AND kind = ? RETURNING bytes IS NULL").pluck();
    makeFolder(spool, 0o700);
    this.#sweep();
  }

  async stage(task: string, kind: ContentKind, bytes: Buffer): Promise<Staged> {
    const early = kind === "result" ? this.#early.get(task) : undefined;
    if (early && early.bytes !== bytes) await this.dropEarly(task);
    if (bytes.length <= INLINE_BYTES) return { task, kind, inline: bytes };
    const [staged, path] = [{ task, kind, inline: null }, this.#path(task, kind)];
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

  /** Call within the transaction that stores the task. */
  attach({ task, kind, inline }: Staged): void {
    this.#insert.run(task, kind, inline);
  }

  /** Call within a transaction, and `discard` what it returns once that has committed. */
  detach(task: string, kind: ContentKind): Staged | undefined {
    return this.#delete.get(task, kind) ? { task, kind, inline: null } : undefined;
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

  /** Removes the files of a crash between `stage` and `attach`, or between `detach` and `discard`. */
  #sweep(): void {
    for (const name of readdirSync(this.#spool)) {
      const [, task, kind] = /^([\w-]+)\.(payload|result|log|vendorlog)$/.exec(name) ?? [];
      if (task && this.#select.get(task, kind) !== null) rmSync(join(this.#spool, name));
    }
  }
}
