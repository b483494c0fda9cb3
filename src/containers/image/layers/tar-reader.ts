/**
 * Lists a tar archive: ustar, PAX and GNU. npm's readers decode names as UTF-8, which changes some, and none gives the
 * places of sparse data. Here a name is a "binary" string, with a character for each byte.
 */
import { badImage } from "../manifest.js";
import type { Bytes } from "./bytes.js";

export const BLOCK = 512;
const MAX_EXTENSION_BYTES = 1 << 20;
/** A few bytes can claim any size, and mksquashfs must be sent all the zeros. */
const MAX_HOLES_GB = 100;
const TYPES: Record<string, Member["type"]> = {
  "\0": "file",
  0: "file",
  7: "file",
  S: "file",
  1: "hardlink",
  2: "symlink",
  3: "device",
  4: "device",
  5: "folder",
  6: "fifo",
};

export interface Member {
  readonly name: string;
  readonly type: "file" | "folder" | "symlink" | "hardlink" | "fifo" | "device";
  readonly mode: number;
  /** In seconds. */
  readonly mtime: number;
  readonly target: string;
  /** Where its data begins in the archive. */
  readonly offset: number;
  readonly size: number;
  /** For a sparse file: the stretches that are stored, one after the other. The rest is zeros. */
  readonly stretches: readonly Stretch[] | undefined;
}

export type Stretch = readonly [at: number, length: number];

export const toBinary = (text: string): string => Buffer.from(text).toString("latin1");
export const quoted = (binary: string): string => JSON.stringify(Buffer.from(binary, "latin1").toString());
export const padded = (size: number): number => Math.ceil(size / BLOCK) * BLOCK;

export async function* membersOf(bytes: Bytes): AsyncGenerator<Member> {
  const header = Buffer.alloc(BLOCK);
  let [position, holes] = [0, 0];
  let extended = new Map<string, string>();
  const damaged = (why: string): Error => badImage(`it is no sound tar archive: ${why} at byte ${position}.`);
  const take = async (length: number): Promise<Buffer> => {
    if (length > MAX_EXTENSION_BYTES) throw damaged("a header is too long");
    const data = Buffer.allocUnsafe(length);
    if ((await bytes.read(data, position)) < length) throw damaged("it breaks off");
    position += padded(length);
    return data;
  };
  const count = (value: number | string | undefined): number => {
    if (Number.isSafeInteger(Number(value)) && Number(value) >= 0) return Number(value);
    throw damaged("a size is unreadable");
  };

  for (;;) {
    const got = await bytes.read(header, position);
    // Some builders leave out the closing blocks, or the last file's padding.
    if (header.subarray(0, got).every((byte) => byte === 0)) return;
    if (got < BLOCK || !hasRightSum(header)) throw damaged("there is no header");
    position += BLOCK;
    const flag = header.toString("latin1", 156, 157);
    if ("xgLKV".includes(flag)) {
      const data = await take(count(numberAt(header, 124, 12)));
      if (flag === "x" && !addRecords(extended, data.toString("latin1"))) throw damaged("a PAX header is unreadable");
      if (flag === "L" || flag === "K") extended.set(flag === "L" ? "path" : "linkpath", textAt(data, 0, data.length));
      continue;
    }

    const prefix = header.toString("latin1", 257, 263) === "ustar\0" ? textAt(header, 345, 155) : "";
    const plainName = (prefix && `${prefix}/`) + textAt(header, 0, 100);
    const name = extended.get("GNU.sparse.name") || extended.get("path") || plainName;
    const type = TYPES[flag] === "file" && flag !== "S" && name.endsWith("/") ? "folder" : TYPES[flag];
    if (!type) throw damaged(`${quoted(name)} is of the unknown type ${quoted(flag)}`);
    const stored = type === "file" ? count(extended.get("size") || numberAt(header, 124, 12)) : 0;
    const sparse = (key: string): string | undefined =>
      type === "file" ? extended.get(`GNU.sparse.${key}`) : undefined;
    let size = count(sparse("realsize") ?? sparse("size") ?? stored);
    let map: (number | string)[] | undefined = sparse("map")?.split(",");
    if (flag === "S") {
      size = count(numberAt(header, 483, 12));
      map = await readGnuMap(header, () => take(BLOCK));
    }
    const end = position + stored;
    if (sparse("major") === "1") map = await readPaxMap(() => take(BLOCK));
    const stretches = map && pairs(map.map(count));
    if (!fitsIn(stretches ?? [[0, size]], size, end - position)) throw damaged(`the map of ${quoted(name)} is wrong`);
    holes += size - (end - position);
    if (holes > MAX_HOLES_GB * 1e9)
      throw badImage(`its sparse files, up to ${quoted(name)}, have more than ${MAX_HOLES_GB} GB of holes.`);

    const mtime = Math.floor(Number(extended.get("mtime") || numberAt(header, 136, 12))) || 0;
    const target = extended.get("linkpath") || textAt(header, 157, 100);
    yield { name, type, mode: numberAt(header, 100, 8) & 0o7777, mtime, target, offset: position, size, stretches };
    if (end > position && (await bytes.read(header.subarray(0, 1), end - 1)) < 1) throw damaged("it breaks off");
    position = padded(end);
    if (extended.size > 0) extended = new Map();
  }
}

function textAt(block: Buffer, start: number, length: number): string {
  const end = block.indexOf(0, start);
  return block.toString("latin1", start, end < 0 ? start + length : Math.min(end, start + length));
}

/** Octal, or base 256 where the top bit is set. */
function numberAt(block: Buffer, start: number, length: number): number {
  const first = block[start] ?? 0;
  if (first < 0x80) return Number(`0o0${textAt(block, start, length).trim()}`);
  return first === 0x80 ? block.subarray(start + 1, start + length).reduce((sum, byte) => sum * 256 + byte, 0) : -1;
}

/** The field of the sum itself counts as spaces. */
export function headerSum(header: Buffer): number {
  let sum = 0;
  for (let at = 0; at < BLOCK; at++) sum += at >= 148 && at < 156 ? 32 : (header[at] ?? 0);
  return sum;
}

/** Old archivers summed signed bytes. */
function hasRightSum(header: Buffer): boolean {
  const excess = headerSum(header) - numberAt(header, 148, 8);
  return excess === 0 || excess === 256 * header.filter((byte) => byte > 127).length;
}

/** Each record is "LENGTH KEY=VALUE\n". */
function addRecords(records: Map<string, string>, text: string): boolean {
  for (let rest = text; rest !== "" && rest[0] !== "\0"; ) {
    const length = Number.parseInt(rest, 10);
    const [, key, value = ""] = /^\d+ ([^=]+)=(.*)\n$/s.exec(rest.slice(0, length)) ?? [];
    if (key === undefined) return false;
    // The oldest PAX form of a sparse map repeats two keys.
    if (key === "GNU.sparse.offset" || key === "GNU.sparse.numbytes") {
      const before = records.get("GNU.sparse.map");
      records.set("GNU.sparse.map", before === undefined ? value : `${before},${value}`);
    } else records.set(key, value);
    rest = rest.slice(length);
  }
  return true;
}

async function readGnuMap(header: Buffer, nextBlock: () => Promise<Buffer>): Promise<number[]> {
  const map: number[] = [];
  for (let [block, at, end] = [header, 386, 482]; ; [block, at, end] = [await nextBlock(), 0, 504]) {
    for (; at < end && block[at] !== 0; at += 12) map.push(numberAt(block, at, 12));
    if (block[end] === 0) return map;
  }
}

/** Lines at the head of the data: a count of stretches, then two numbers for each. */
async function readPaxMap(nextBlock: () => Promise<Buffer>): Promise<string[]> {
  const lines = [""];
  while (lines.length < 2 || lines.length < 2 * Number(lines[0]) + 2) {
    lines.push(...`${lines.pop()}${(await nextBlock()).toString("latin1")}`.slice(-2 * BLOCK).split("\n"));
  }
  return lines.slice(1, 2 * Number(lines[0]) + 1);
}

function pairs(numbers: readonly number[]): Stretch[] {
  return numbers.flatMap((at, index) => (index % 2 === 0 ? [[at, numbers[index + 1] ?? 0] as const] : []));
}

function fitsIn(stretches: readonly Stretch[], size: number, stored: number): boolean {
  let [reached, total] = [0, 0];
  for (const [at, length] of stretches) {
    if (at < reached) return false;
    [reached, total] = [at + length, total + length];
  }
  return reached <= size && total === stored;
}
