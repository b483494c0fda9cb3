import { randomBytes } from "node:crypto";
import { rmSync, statSync } from "node:fs";
import { statfs } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { writeDurably } from "../host/files.js";

/** Enough for SQLite to empty its log into the database, and to fill it again. */
const BYTES = 8 * 2 ** 20;

/** Room on the disk that is held back in a file. To delete from SQLite is to write, which a full disk would refuse. */
export class Reserve {
  readonly #path: string;

  constructor(private readonly folder: string) {
    this.#path = join(folder, "reserve");
  }

  /** It takes none where users store so little that deleting would not help, or the disk is nearly full. */
  async keep(storedBytes: number): Promise<void> {
    if (storedBytes < 2 * BYTES || statSync(this.#path, { throwIfNoEntry: false })?.size === BYTES) return;
    const { bavail, bsize } = await statfs(this.folder);
    // Zeros would take no room on a file system that compresses.
    if (bavail * bsize > 2 * BYTES) await writeDurably(this.#path, await promisify(randomBytes)(BYTES), 0o600);
  }

  spend(): void {
    rmSync(this.#path, { force: true });
  }
}
