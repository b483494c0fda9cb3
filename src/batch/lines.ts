/** Reads files of millions of lines in little memory. */
import { closeSync, openSync, readFileSync, readSync } from "node:fs";
import { otherKind, wideForm } from "../core/file-forms.js";
import { decodeText } from "../core/text.js";
import { unreadable } from "../host/files.js";
import { asStored } from "../host/lookalike.js";

const CHUNK_BYTES = 1 << 20;
const [TAB, CR, CTRL_Z, SPACE] = [9, 13, 26, 32];

export interface Line {
  /** Without its line break. The next line overwrites it. */
  readonly bytes: Buffer;
  readonly number: number;
}

/** Those that are not blank, in UTF-8 unless the file has a code page. */
export function* linesOf(path: string): Generator<Line> {
  const reading = <T>(work: () => T): T => {
    try {
      return work();
    } catch (error) {
      throw unreadable(path, error);
    }
  };
  const fd = reading(() => openSync(asStored(path), "r"));
  try {
    let [buffer, kept, number] = [Buffer.allocUnsafe(CHUNK_BYTES), 0, 0];
    for (let isLast = false; !isLast; ) {
      if (kept === buffer.length) buffer = Buffer.concat([buffer], 2 * kept);
      const read = reading(() => readSync(fd, buffer, kept, buffer.length - kept, null));
      isLast = read === 0;
      let filled = buffer.subarray(0, kept + read);
      if (number === 0 && isResaved(filled)) {
        filled = Buffer.from(decodeText(Buffer.concat([filled, reading(() => readFileSync(fd))]), path));
        isLast = true;
      }
      let start = 0;
      while (start < filled.length) {
        const found = filled.indexOf(10, start);
        if (found < 0 && !isLast) break;
        const end = found < 0 ? filled.length : found;
        const bytes = trimmed(filled, start, end);
        [start, number] = [end + 1, number + 1];
        if (bytes.length > 0) yield { bytes, number };
      }
      if (!isLast) kept = filled.copy(buffer, 0, start);
    }
  } finally {
    closeSync(fd);
  }
}

/** No tool of ours writes such a file, so it has been through an editor, and fits in memory. */
function isResaved(head: Buffer): boolean {
  const hasLoneCr = !head.includes(10) && head.subarray(0, -2).includes(CR);
  return hasLoneCr || wideForm(head) !== undefined || otherKind(head, false) !== undefined;
}

/** Without a byte-order mark, which `cat` can leave on any line, or what an editor adds at the end. */
function trimmed(bytes: Buffer, from: number, to: number): Buffer {
  let [start, end] = [from, to];
  const isBlank = (byte: number | undefined): boolean =>
    byte === CR || byte === SPACE || byte === TAB || byte === CTRL_Z;
  while (bytes[start] === 0xef && bytes[start + 1] === 0xbb && bytes[start + 2] === 0xbf) start += 3;
  while (end > start && isBlank(bytes[end - 1])) end--;
  return bytes.subarray(start, end);
}
