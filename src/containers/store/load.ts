/** From the name of an image to a container, or to a template and a pointer. */
import { writeFileSync } from "node:fs";
import { QrmiError } from "../../core/errors.js";
import { importImage, type PullOptions } from "../image/import.js";
import { withMerger } from "../image/open.js";
import { type OutputOptions, writeOutput } from "../image/output.js";
import { parsePlatform } from "../image/platform.js";
import { pointerText } from "../image/pointer.js";
import { parseReference } from "../image/reference.js";
import type { Work } from "../image/work.js";
import { checkName, nameTaken } from "./catalogue.js";
import type { NameOptions } from "./create.js";
import { imageContent, keyOf } from "./image-content.js";
import { openStore } from "./store.js";
import { isRemote, pullContainer } from "./zfs/remote.js";

/** Gives the container's name. */
export async function loadImage(uri: string, options: PullOptions & NameOptions, work: Work): Promise<string> {
  const { force = work.settings.forceOverride } = options;
  if (isRemote(uri)) return pullContainer(uri, options.name, force, work);
  const [reference, platform] = [parseReference(uri), parsePlatform(options.architecture)];
  const { name = reference.shortName } = options;
  checkName(name);
  const store = await openStore(work);
  if (!force && store.rootOf(name)) throw nameTaken(name);
  await withMerger(reference, platform, work, (merger) =>
    store.add(name, imageContent(reference.uri, merger, work), force),
  );
  return name;
}

export interface ImportOptions extends PullOptions, OutputOptions {
  readonly format?: "pointer" | "squashfs" | undefined;
}

/** Gives the file's path. Only what can be pulled again gets a pointer by default, as a template may be evicted. */
export async function importFile(uri: string, options: ImportOptions, work: Work): Promise<string> {
  if (isRemote(uri)) throw new QrmiError("invalid_input", `${uri} is a container. \`qrun container load\` takes it.`);
  const [reference, platform] = [parseReference(uri), parsePlatform(options.architecture)];
  const { storageBackend, zfsImportFormat } = work.settings;
  const { format = storageBackend === "zfs" && reference.kind === "registry" ? zfsImportFormat : "squashfs" } = options;
  if (format === "squashfs") return importImage(uri, options, work);

  const { templates } = await openStore(work);
  if (!templates)
    throw new QrmiError("invalid_input", "a pointer needs templates. Set ENROOT_STORAGE_BACKEND to overlay or zfs.");
  return writeOutput(options.output ?? `${reference.shortName}.sqsh`, options, work, (draft) =>
    withMerger(reference, platform, work, async (merger, manifestDigest) => {
      const architecture = [platform.architecture, platform.variant].filter(Boolean).join("/");
      const text = pointerText({ key: keyOf(merger), manifestDigest, architecture, uri: reference.uri }, new Date());
      await templates.use(imageContent(reference.uri, merger, work), "reading", async () => writeFileSync(draft, text));
    }),
  );
}
