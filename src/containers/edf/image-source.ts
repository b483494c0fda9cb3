/** From the `image` of an environment to a root. */
import { statSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { asStored } from "../../host/lookalike.js";
import type { Environment } from "../../host/settings.js";
import { cachedImage } from "../image/cached.js";
import { ARCHIVE_PATH, parseReference, TAR_ENDING } from "../image/reference.js";
import type { Work } from "../image/work.js";
import type { Settings } from "../settings.js";
import type { ImageRoot } from "../start/root.js";

export interface ImageSource {
  /** A path is a squashfs file, a root's folder, an archive or an OCI layout. Only its contents tell which. */
  readonly kind: "path" | "uri";
  /** As a file would say it, with any path absolute. */
  readonly name: string;
}

export function imageSource(name: string, cwd: string, origin?: string): ImageSource {
  if (ARCHIVE_PATH.test(name) || /^[^:#]+\.(sqsh|sqfs|squashfs)$/i.test(name))
    return { kind: "path", name: asStored(resolve(cwd, name)) };
  const [, scheme, path = "", tag = ""] = /^(oci|oci-archive|docker-archive):(?:\/\/)?([^:]+)(.*)$/s.exec(name) ?? [];
  if (scheme) return { kind: "uri", name: `${scheme}:${resolve(cwd, path)}${tag}` };
  try {
    if (name.startsWith("~")) throw new QrmiError("invalid_input", `"${name}" begins with ~. Write \${HOME} for it.`);
    parseReference(name);
  } catch (error) {
    throw origin && error instanceof QrmiError ? new QrmiError(error.code, `${origin}: ${error.message}`) : error;
  }
  return { kind: "uri", name };
}

/** Undefined for what has to be imported first. */
export function readyRoot({ kind, name: path }: ImageSource): ImageRoot | undefined {
  const isThere = (name: string): boolean => statSync(join(path, name), { throwIfNoEntry: false }) !== undefined;
  if (kind === "uri" || TAR_ENDING.test(path)) return undefined;
  let isFolder = false;
  try {
    isFolder = statSync(path).isDirectory();
  } catch {
    // Opening it as a squashfs file will say why.
  }
  if (!isFolder) return { kind: "squashfs", path, name: basename(path) };
  return isThere("oci-layout") ? undefined : { kind: "folder", path };
}

export const keepsImages = (env: Environment): boolean => env.EDF_IMAGESTORE !== "void";

export function imageStore({ env, cachePath }: Settings): string {
  if (env.EDF_IMAGESTORE) return resolve(env.EDF_IMAGESTORE);
  return env.SCRATCH ? resolve(env.SCRATCH, ".edf_imagestore") : join(cachePath, "images");
}

/** Where no images are kept, the file lasts only as long as `use`. */
export async function withImageRoot<T>(
  source: ImageSource,
  work: Work,
  use: (root: ImageRoot) => Promise<T>,
): Promise<T> {
  const ready = readyRoot(source);
  if (ready) return use(ready);
  const from = async (folder: string): Promise<T> =>
    use({
      kind: "squashfs",
      path: await cachedImage(source.name, folder, work),
      name: parseReference(source.name).shortName,
      isFleeting: !keepsImages(work.settings.env),
    });
  if (keepsImages(work.settings.env)) return from(imageStore(work.settings));
  return (await import("../image/temp-folder.js")).withTempFolder(work, from);
}

/** The image that a registry's tag names at this moment. */
export async function newest(source: ImageSource, work: Work): Promise<ImageSource> {
  const reference = source.kind === "uri" ? parseReference(source.name) : undefined;
  if (reference?.kind !== "registry" || reference.version.includes(":")) return source;
  const digest = await (await import("../image/import.js")).imageDigest(source.name, {}, work);
  return { kind: "uri", name: `${source.name}@${digest}` };
}
