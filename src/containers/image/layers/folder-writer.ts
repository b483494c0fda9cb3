import {
  chmodSync,
  closeSync,
  fchmodSync,
  ftruncateSync,
  futimesSync,
  linkSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  openSync,
  renameSync,
  symlinkSync,
  utimesSync,
} from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { QrmiError } from "../../../core/errors.js";
import { draftIn } from "../../store/draft.js";
import { startProgram } from "../program.js";
import type { Work } from "../work.js";
import { CHUNK_BYTES, writeAll } from "./bytes.js";
import { forEachLeaf, type Item, type Listing, modeOf, timeOf } from "./listing.js";

const TURN_MS = 20;

/** A listing's paths are bytes, in any encoding. */
export const placeIn = (root: string, path: string): Buffer =>
  Buffer.concat([Buffer.from(`${root}/`), Buffer.from(path, "latin1")]);

/**
 * Makes `root`, or adds to it. Each call below creates a new name, finds a real folder or fails, so none follows a
 * symlink. `meanwhile` runs while all folders are there and still open.
 */
export async function writeFolder(listing: Listing, root: string, work: Work, meanwhile?: () => void): Promise<void> {
  const place = (path: string): Buffer => placeIn(root, path);
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  let turnBegan = performance.now();
  /** Synchronous calls are several times faster on small files, but signals and progress need a turn now and then. */
  const breathe = async (): Promise<void> => {
    if (performance.now() - turnBegan < TURN_MS) return;
    await nextTurn();
    turnBegan = performance.now();
  };

  const folders: Item[] = [{ path: "", links: undefined, member: listing.root, source: 0 }, ...listing.folders];
  for (const { path } of folders) {
    if (!lstatSync(place(path), { throwIfNoEntry: false })?.isDirectory()) mkdirSync(place(path), 0o700);
  }
  meanwhile?.();
  await forEachLeaf(listing, work, async ({ path, links = [], member }, read) => {
    const [at, time] = [place(path), timeOf(member)];
    if (member.type === "file") {
      const fd = openSync(at, "wx", 0o600);
      try {
        for (const [start, length] of member.stretches ?? [[0, member.size] as const]) {
          for (let position = start; position < start + length; position += buffer.length) {
            const chunk = buffer.subarray(0, Math.min(buffer.length, start + length - position));
            await read(chunk, position);
            writeAll(fd, chunk, position);
            await breathe();
          }
        }
        if (member.stretches) ftruncateSync(fd, member.size);
        fchmodSync(fd, modeOf(member));
        futimesSync(fd, time, time);
      } finally {
        closeSync(fd);
      }
    } else {
      if (member.type === "symlink") symlinkSync(Buffer.from(member.target, "latin1"), at);
      else renameSync(await makeFifo(root, modeOf(member), work), at);
      lutimesSync(at, time, time);
    }
    for (const link of links) linkSync(at, place(link));
    await breathe();
  });
  // Last and from below, since a folder's mode may shut out its owner.
  for (const { path, member } of folders.reverse()) {
    utimesSync(place(path), timeOf(member), timeOf(member));
    chmodSync(place(path), modeOf(member));
  }
}

/** Node has no call for this, and cannot pass a name that is not UTF-8 to a program. */
async function makeFifo(folder: string, mode: number, work: Work): Promise<string> {
  const path = draftIn(folder);
  const { code, complaint } = await startProgram(["mkfifo", path], work).ended;
  if (code !== 0) throw new QrmiError("storage_failed", `${complaint}.`);
  chmodSync(path, mode);
  return path;
}
