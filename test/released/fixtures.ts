/** The files of a release's folder. They have a mark, such as @FOLDER@, for whatever differs between machines. */
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { PACKAGE_ROOT } from "../../src/host/package.js";

export const RELEASED = import.meta.dirname;
export const RELEASES = readdirSync(RELEASED).filter((name) => statSync(join(RELEASED, name)).isDirectory());

export type Marks = Record<string, string>;

export const marksFor = (folder: string): Marks => ({ FOLDER: folder, PACKAGE: PACKAGE_ROOT, NODE: process.execPath });

export const filled = (text: string, marks: Marks) => text.replace(/@([A-Z_]+)@/g, (mark, name) => marks[name] ?? mark);

/** A short name may be part of another word, or of base64. */
export const HOST = new RegExp(`(?<![\\w+/])${hostname()}(?![\\w+/])`, "g");

export const marked = (text: string, marks: Marks) =>
  Object.entries(marks)
    .reduce((sofar, [name, value]) => sofar.replaceAll(value, `@${name}@`), text)
    .replace(HOST, "host");

export const filesIn = (folder: string) =>
  readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((name) => statSync(join(folder, name)).isFile());

/** Scripts and large files are compressed, as nobody is to read or edit them here. */
export function save(
  path: string,
  bytes: Buffer | string,
  compress = bytes.length > 16_000 || /\.(sh|sub)$/.test(path),
) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(compress ? `${path}.gz` : path, compress ? gzipSync(bytes, { level: 9 }) : bytes);
}

export const load = (path: string) => (path.endsWith(".gz") ? gunzipSync(readFileSync(path)) : readFileSync(path));

export function pack(from: string, to: string, marks: Marks) {
  for (const name of filesIn(from)) {
    save(join(to, name), Buffer.from(marked(readFileSync(join(from, name), "latin1"), marks), "latin1"));
  }
}

export function unpack(from: string, to: string, marks: Marks) {
  for (const name of filesIn(from)) {
    const path = join(to, name.replace(/\.gz$/, ""));
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeFileSync(path, filled(load(join(from, name)).toString("latin1"), marks), { encoding: "latin1", mode: 0o700 });
  }
}
