import { existsSync } from "node:fs";
import { basename } from "node:path";
import { QrmiError } from "../../core/errors.js";
import type { Work } from "../image/work.js";
import { fileContent } from "./file-content.js";
import { openStore } from "./store.js";

export interface NameOptions {
  readonly name?: string | undefined;
  readonly force?: boolean | undefined;
}

/** Makes a named container of a squashfs file, a pointer or a ZFS stream, and gives the name. */
export async function createContainer(file: string, options: NameOptions, work: Work): Promise<string> {
  const { name = basename(file).replace(/(?<=.)\.(sqsh|zfs)$/, ""), force = work.settings.forceOverride } = options;
  if (/^([a-z]+:\/\/|(oci|oci-archive|docker-archive):)/.test(file) && !existsSync(file))
    throw new QrmiError("invalid_input", `${file} is not a squashfs file. \`qrun container load\` takes such a name.`);
  const content = await fileContent(file, work);
  await (await openStore(work)).add(name, content, force);
  return name;
}
