/**
 * Where a packed environment belongs. The record follows the file system's last block, so every rank can read it with
 * two small reads, and the mounted environment holds no file that the original lacks.
 */
import { isAbsolute } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { withSquashfs } from "../image/superblock.js";

/** A loop device shows only whole blocks of a file. */
const BLOCK_BYTES = 4096;
const MAX_RECORD_BYTES = 16 * BLOCK_BYTES;
const MARK = "\nqrmi-venv\n";

export interface VenvRecord {
  readonly version: 1;
  /** The folder that the environment's scripts name, and so its mount point. */
  readonly path: string;
  /** The real path of the interpreter that it runs on. A conda environment's lies inside it. */
  readonly python: string;
  readonly pythonVersion: string;
}

/** The bytes to append to a squashfs file of `size` bytes. */
export function encodeVenvRecord(record: VenvRecord, size: number): Buffer {
  const text = Buffer.from(`${MARK}${JSON.stringify(record)}\n`);
  const padding = (BLOCK_BYTES - ((size + text.length) % BLOCK_BYTES)) % BLOCK_BYTES;
  return Buffer.concat([Buffer.alloc(padding), text]);
}

/** Undefined for a squashfs file that `qrun venv pack` did not make. */
export function readVenvRecord(file: string): VenvRecord | undefined {
  const tail = withSquashfs(file, ({ end, size, read }) => read(end, Math.min(size - end, MAX_RECORD_BYTES)));
  const start = tail.indexOf(MARK);
  if (start < 0) return undefined;
  let record: Partial<VenvRecord> | undefined;
  try {
    record = JSON.parse(tail.toString("utf8", start + MARK.length));
  } catch {}
  if (typeof record?.version === "number" && record.version > 1) {
    throw new QrmiError("invalid_input", `${file} was packed by a newer QRMI. Upgrade, or pack it again.`);
  }
  const { version, path, python, pythonVersion } = record ?? {};
  const hasTexts = typeof path === "string" && typeof python === "string" && typeof pythonVersion === "string";
  if (version === 1 && hasTexts && isAbsolute(path)) return { version, path, python, pythonVersion };
  throw new QrmiError("invalid_input", `the record at the end of ${file} is damaged. Pack the environment again.`);
}
