import { existsSync } from "node:fs";
import { basename, resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import type { NameOptions } from "../image/import.js";
import { unpack } from "../image/squashfs/unpack.js";
import { checkSquashfs } from "../image/superblock.js";
import type { Work } from "../image/work.js";
import { openStore } from "./store.js";

/** Unpacks a squashfs file as a named container, and gives the name. */
export async function createContainer(file: string, options: NameOptions, work: Work): Promise<string> {
  const { name = basename(file, ".sqsh"), force = work.settings.forceOverride } = options;
  if (/^([a-z]+:\/\/|(oci|oci-archive|docker-archive):)/.test(file) && !existsSync(file))
    throw new QrmiError("invalid_input", `${file} is not a squashfs file. \`qrun container load\` takes such a name.`);
  checkSquashfs(file);
  work.onProgress?.(`unpacking ${file}`);
  await openStore(work.settings).add(name, (root) => unpack(resolve(file), root, work), { force });
  return name;
}
