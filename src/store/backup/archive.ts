/**
 * The form of a backup's file. Its first line is the header, in JSON. Each member is a line with its `name` and `bytes`,
 * those bytes, and a line with the `sha256` of all that comes before it in the file. A member with no name ends it.
 */
import { createHash } from "node:crypto";
import { type FileHandle, open } from "node:fs/promises";
import { causeOf, QrmiError } from "../../core/errors.js";
import { isObject } from "../../core/json.js";
import { SPOOL_NAME } from "../contents.js";
import { DATABASE, SPOOL } from "../database.js";
import { MIGRATIONS } from "../migrations.js";

const FORMAT = "qrmi-backup";
const FORMAT_VERSION = 1;
const CHUNK_BYTES = 1 << 20;
const MAX_LINE_BYTES = 1024;

/** All else in a state folder is a user's key, belongs to a running process, or can be made again. */
export const PLAIN_FILES = ["keys.json", "audit.jsonl"];

export interface Header {
  /** The version of QRMI that took it. */
  readonly release: string;
  readonly schema_version: number;
  readonly taken_at: string;
}

export class ArchiveWriter {
  readonly #hash = createHash("sha256");
  readonly #chunk = Buffer.allocUnsafe(CHUNK_BYTES);

  constructor(
    private readonly file: FileHandle,
    private readonly signal: AbortSignal,
  ) {}

  begin(header: Header): Promise<void> {
    return this.#line({ format: FORMAT, format_version: FORMAT_VERSION, ...header });
  }

  /** Takes the file as long as it is now. It may grow or be deleted meanwhile. */
  async add(name: string, path: string): Promise<void> {
    const source = await open(path);
    try {
      const { size } = await source.stat();
      await this.#line({ name, bytes: size });
      for (let at = 0; at < size; ) {
        const { bytesRead } = await source.read(this.#chunk, 0, Math.min(size - at, CHUNK_BYTES), at);
        if (bytesRead === 0) throw new QrmiError("storage_failed", `${path} was cut while it was copied. Try again.`);
        await this.#put(this.#chunk.subarray(0, bytesRead));
        at += bytesRead;
      }
      await this.#seal();
    } finally {
      await source.close();
    }
  }

  async end(): Promise<void> {
    await this.#line({ name: null, bytes: 0 });
    await this.#seal();
    await this.file.sync();
  }

  #seal(): Promise<void> {
    return this.#line({ sha256: this.#hash.copy().digest("hex") });
  }

  #line(value: object): Promise<void> {
    return this.#put(Buffer.from(`${JSON.stringify(value)}\n`));
  }

  async #put(bytes: Buffer): Promise<void> {
    this.signal.throwIfAborted();
    this.#hash.update(bytes);
    await this.file.writeFile(bytes);
  }
}

/** Reads in one pass, so the file may be a pipe. */
export class ArchiveReader {
  readonly #hash = createHash("sha256");
  #unread = Buffer.alloc(0);
  #position = 0;

  constructor(
    private readonly file: FileHandle,
    private readonly path: string,
    private readonly signal: AbortSignal,
  ) {}

  async header(): Promise<Header> {
    const start = `{"format":"${FORMAT}"`;
    await this.#fill(start.length);
    if (this.#unread.toString("latin1", 0, start.length) !== start) {
      throw this.#refusal("is not a file that `qrun admin backup` has made. If it is compressed, unpack it first.");
    }
    const { format_version, release, schema_version, taken_at } = await this.#line();
    if (Number(format_version) > FORMAT_VERSION || Number(schema_version) > MIGRATIONS.length) {
      throw this.#refusal(`is from a newer release, ${String(release).slice(0, 40)}. Upgrade QRMI.`);
    }
    if (typeof release !== "string" || typeof taken_at !== "string" || typeof schema_version !== "number") {
      throw this.#damaged("its header lacks a field");
    }
    return { release, schema_version, taken_at };
  }

  /** Read each member's chunks before the next. Nothing is to be trusted until all have come with no error. */
  async *members(): AsyncGenerator<{ name: string; chunks: AsyncIterable<Buffer> }> {
    for (const seen = new Set<string>(); ; ) {
      const { name, bytes } = await this.#line();
      if (name === null) break;
      const isKnown = typeof name === "string" && isMember(name) && !seen.has(name);
      if (!isKnown || !Number.isSafeInteger(bytes) || Number(bytes) < 0) throw this.#damaged();
      seen.add(name);
      yield { name, chunks: this.#chunks(Number(bytes)) };
      await this.#checkSeal(name);
    }
    await this.#checkSeal("its end");
    if (await this.#fill(1)) throw this.#damaged("it goes on after its end");
  }

  async *#chunks(bytes: number): AsyncGenerator<Buffer> {
    for (let left = bytes; left > 0; ) {
      if (!(await this.#fill(1))) throw this.#cutShort();
      const chunk = this.#take(left);
      left -= chunk.length;
      yield chunk;
    }
  }

  async #checkSeal(what: string): Promise<void> {
    const sum = this.#hash.copy().digest("hex");
    if ((await this.#line()).sha256 !== sum) throw this.#damaged(`the checksum of ${what} is wrong`);
  }

  async #line(): Promise<Record<string, unknown>> {
    const isFull = await this.#fill(MAX_LINE_BYTES);
    const length = this.#unread.subarray(0, MAX_LINE_BYTES).indexOf("\n") + 1;
    if (length === 0) throw isFull ? this.#damaged() : this.#cutShort();
    try {
      const value: unknown = JSON.parse(String(this.#take(length)));
      if (isObject(value)) return value;
    } catch {}
    throw this.#damaged();
  }

  /** Whether so many bytes are left. */
  async #fill(bytes: number): Promise<boolean> {
    while (this.#unread.length < bytes) {
      this.signal.throwIfAborted();
      const more = Buffer.allocUnsafe(CHUNK_BYTES);
      const kept = this.#unread.copy(more);
      const { bytesRead } = await this.file.read(more, kept, CHUNK_BYTES - kept, null).catch((error: unknown) => {
        throw this.#refusal(`cannot be read: ${causeOf(error)}.`);
      });
      if (bytesRead === 0) return false;
      this.#unread = more.subarray(0, kept + bytesRead);
    }
    return true;
  }

  #take(most: number): Buffer {
    const taken = this.#unread.subarray(0, most);
    this.#unread = this.#unread.subarray(taken.length);
    this.#position += taken.length;
    this.#hash.update(taken);
    return taken;
  }

  #cutShort(): QrmiError {
    const bytes = this.#position + this.#unread.length;
    return this.#refusal(`is cut short after ${bytes} bytes. Copy it again, or use another backup.`);
  }

  #damaged(cause = `it makes no sense near byte ${this.#position}`): QrmiError {
    return this.#refusal(`is damaged: ${cause}. Use another backup.`);
  }

  #refusal(text: string): QrmiError {
    return new QrmiError("invalid_input", `${this.path} ${text}`);
  }
}

function isMember(name: string): boolean {
  const isSpooled = name.startsWith(`${SPOOL}/`) && SPOOL_NAME.test(name.slice(SPOOL.length + 1));
  return isSpooled || name === DATABASE || PLAIN_FILES.includes(name);
}
