import { readdirSync, rmSync } from "node:fs";
import { open, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { Readable } from "node:stream";
import type { Database, Statement } from "better-sqlite3";
import { makeFolder, syncFolder, writeDurably } from "../host/files.js";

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

  constructor(db: Database, spool: string) {
    this.#spool = spool;
    this.#insert = db.prepare("INSERT OR REPLACE INTO contents (task, kind, bytes) VALUES (?, ?, ?)");
    this.#select = db.prepare("SELECT bytes FROM contents WHERE task = ? AND kind = ?").pluck();
    this.#delete = db.prepare("DELETE FROM contents WHERE task = ? AND kind = ? RETURNING bytes IS NULL").pluck();
    makeFolder(spool, 0o700);
    this.#sweep();
  }

  async stage(task: string, kind: ContentKind, bytes: Buffer): Promise<Staged> {
    if (bytes.length <= INLINE_BYTES) return { task, kind, inline: bytes };
    const staged = { task, kind, inline: null };
    try {
      await writeDurably(this.#path(task, kind), bytes);
      await syncFolder(this.#spool);
    } catch (error) {
      await this.discard(staged);
      throw error;
    }
    return staged;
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
    if (inline === null) await rm(this.#path(task, kind), { force: true }).catch(() => {});
  }

  async read(task: string, kind: ContentKind): Promise<Buffer | undefined> {
    const bytes = this.#select.get(task, kind) as Buffer | null | undefined;
    return bytes === null ? readFile(this.#path(task, kind)) : bytes;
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
