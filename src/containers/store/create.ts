import { basename, resolve } from "node:path";
import type { NameOptions } from "../image/import.js";
import { unpack } from "../image/squashfs/unpack.js";
import { checkSquashfs } from "../image/superblock.js";
import type { Work } from "../image/work.js";
import { openStore } from "./store.js";

/** Unpacks a squashfs file as a named container, and gives the name. */
export async function createContainer(file: string, options: NameOptions, work: Work): Promise<string> {
  const { name = basename(file, ".sqsh"), force = work.settings.forceOverride } = options;
  checkSquashfs(file);
  work.onProgress?.(`unpacking ${file}`);
  await openStore(work.settings).add(name, (root) => unpack(resolve(file), root, work), { force });
  return name;
}
