import { statSync } from "node:fs";
import { join, resolve } from "node:path";
import { sha256 } from "../../host/digest.js";
import { makeFolder } from "../../host/files.js";
import { failedTo } from "../store/faults.js";
import { withLock } from "../store/lock.js";
import { parsePlatform, platformName } from "./platform.js";
import { outputOf } from "./program.js";
import { parseReference, type Reference } from "./reference.js";
import { checkSquashfs } from "./superblock.js";
import type { Work } from "./work.js";

/**
 * The image as a squashfs file in `folder`, pulled once however many processes ask. A registry is not asked again
 * about a tag that is here, so that jobs start without a network: deleting the file brings the tag's newest image.
 */
export async function cachedImage(
  uri: string,
  folder: string,
  work: Work,
  { architecture }: { readonly architecture?: string | undefined } = {},
): Promise<string> {
  const [reference, platform] = [parseReference(uri), parsePlatform(architecture)];
  // The readable part alone would be the same for two registries' images.
  const key = sha256([reference.uri, platformName(platform), await editionOf(reference, work)].join("\n")).slice(0, 16);
  const name = `${reference.shortName.replace(/[^\w.+-]/g, "+").slice(0, 150)}.${platform.architecture}.${key}.sqsh`;
  const path = resolve(folder, name);
  if (isWhole(path)) return path;
  try {
    makeFolder(resolve(folder), 0o700);
  } catch (error) {
    throw failedTo(`keep images in ${folder}`, error);
  }
  const waiting = `waiting for another process that is pulling ${reference.uri}`;
  return withLock(join(folder, `.${name}.lock`), work, waiting, async () => {
    if (isWhole(path)) return path;
    return (await import("./import.js")).importImage(uri, { output: path, architecture, force: true }, work);
  });
}

function isWhole(path: string): boolean {
  try {
    checkSquashfs(path);
    return true;
  } catch {
    return false;
  }
}

/** Changes when a local image is built anew. If it cannot be told, the import will say why. */
async function editionOf(reference: Reference, work: Work): Promise<string> {
  try {
    if (reference.kind === "registry") return "";
    if (reference.kind === "daemon") {
      return (await outputOf([reference.program, "image", "inspect", "--format={{.Id}}", reference.image], work))
        .stdout;
    }
    const marks = ["", "index.json", "manifest.json"].slice(0, statSync(reference.path).isDirectory() ? 3 : 1);
    const stats = marks.map((name) => statSync(join(reference.path, name), { throwIfNoEntry: false }));
    return stats.map((each) => `${each?.size} ${each?.mtimeMs}`).join();
  } catch {
    return "";
  }
}
