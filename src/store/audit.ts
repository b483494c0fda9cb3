import { appendFileSync, closeSync, openSync, readSync, statSync } from "node:fs";
import { join } from "node:path";
import type { AuditEntry, AuditRecord } from "../core/audit.js";
import { codeOf } from "../core/errors.js";
import { harmlessJson } from "../core/harmless.js";
import { linesBackwards } from "./lines-backwards.js";

const FORMAT_VERSION = 1;

/** A line of JSON for each grant, refusal and admin's order. The file is opened for each, so it can be rotated. */
export class AuditLog {
  readonly #path: string;
  /** After a crash or a failed write, the file may end in half a line. */
  #mayBeTorn = true;

  constructor(
    folder: string,
    private readonly onError: (error: unknown) => void,
  ) {
    this.#path = join(folder, "audit.jsonl");
  }

  /** Never throws: a log that cannot be written must not keep a QPU idle. */
  write(entry: AuditEntry): void {
    const record: AuditRecord = { format_version: FORMAT_VERSION, at: new Date().toISOString(), ...entry };
    try {
      const start = this.#mayBeTorn && endsMidLine(this.#path) ? "\n" : "";
      this.#mayBeTorn = true;
      appendFileSync(this.#path, `${start}${harmlessJson(JSON.stringify(record))}\n`, { mode: 0o600 });
      this.#mayBeTorn = false;
    } catch (error) {
      this.onError(error);
    }
  }

  /** The newest `limit` records that `isWanted` takes, oldest first. It reads on into audit.jsonl.1, .2 and so on. */
  async read(limit: number, isWanted: (record: AuditRecord) => boolean): Promise<AuditRecord[]> {
    const found: AuditRecord[] = [];
    for await (const lines of this.#linesBackwards()) {
      for (const line of lines) {
        const record = parse(line);
        if (record && isWanted(record) && found.push(record) === limit) return found.reverse();
      }
    }
    return found.reverse();
  }

  async *#linesBackwards(): AsyncGenerator<string[]> {
    for (let age = 0; ; age++) {
      try {
        yield* linesBackwards(age === 0 ? this.#path : `${this.#path}.${age}`);
      } catch (error) {
        if (codeOf(error) !== "ENOENT") throw error;
        // Just after a rotation there is no current file.
        if (age > 0) return;
      }
    }
  }
}

function endsMidLine(path: string): boolean {
  const size = statSync(path, { throwIfNoEntry: false })?.size ?? 0;
  if (size === 0) return false;
  const [file, last] = [openSync(path, "r"), Buffer.alloc(1)];
  try {
    readSync(file, last, 0, 1, size - 1);
  } finally {
    closeSync(file);
  }
  return last.toString() !== "\n";
}

function parse(line: string): AuditRecord | undefined {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}
