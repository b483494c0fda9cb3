/** Looks into a squashfs file without mounting it. */
import { lstatSync, readFileSync, realpathSync } from "node:fs";
import { join, resolve } from "node:path";
import { type ImageRecord, parseImageRecord, RECORD_PATH } from "./record.js";
import { unpack } from "./squashfs/unpack.js";
import { withTempFolder } from "./temp-folder.js";
import type { Work } from "./work.js";

/** Undefined unless `path` is a plain file that is reached through no symlink. */
function readImageFile(file: string, path: string, work: Work): Promise<string | undefined> {
  return withTempFolder(work, async (folder) => {
    const root = join(realpathSync(folder), "root");
    await unpack(resolve(file), root, work, { paths: [path] });
    const found = join(root, path);
    const isThere = lstatSync(found, { throwIfNoEntry: false })?.isFile() && realpathSync(found) === found;
    return isThere ? readFileSync(found, "utf8") : undefined;
  });
}

export async function readPackedRecord(file: string, work: Work): Promise<ImageRecord | undefined> {
  const text = await readImageFile(file, RECORD_PATH, work);
  return text === undefined ? undefined : parseImageRecord(text, file);
}
