/**
 * An image's volumes are writable without --rw, and so without a writable overlay. Each is therefore a plain folder of
 * the container's, which begins as a copy of what the image has there.
 */
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { causeOf, QrmiError } from "../../../core/errors.js";
import { bindMount, type Mount } from "../../start/request.js";
import { copyCommand } from "../copy.js";
import { isRealFolder, type OverlayContainer } from "./container.js";

/** Gives the folder. `content` is a path that another process can reach, if the image has that folder. */
export function volumeFolder({ folder }: OverlayContainer, inside: string, content: string | undefined): string {
  const volumes = join(folder, "volumes");
  // One level down, since a rename would replace an empty folder that another start has mounted by now.
  const path = join(volumes, encodeURIComponent(inside), "files");
  if (existsSync(path)) return path;
  let draft: string | undefined;
  try {
    mkdirSync(volumes, { recursive: true, mode: 0o700 });
    draft = mkdtempSync(join(volumes, "."));
    const copy = join(draft, "files");
    if (content === undefined) mkdirSync(copy);
    else {
      const { spawnSync } = process.getBuiltinModule("node:child_process");
      const [program, ...args] = copyCommand(content, copy);
      const { status, stderr, error } = spawnSync(program, args, { encoding: "utf8" });
      if (status !== 0) throw error ?? new Error(stderr.split("\n")[0]);
    }
    renameSync(draft, dirname(path));
  } catch (error) {
    if (!existsSync(path))
      throw new QrmiError("storage_failed", `cannot make the volume ${inside} in ${folder}: ${causeOf(error)}.`);
  } finally {
    if (draft) rmSync(draft, { recursive: true, force: true });
  }
  return path;
}

/** All that it has, the outer ones first. */
export function volumeMounts({ folder }: OverlayContainer): Mount[] {
  const volumes = join(folder, "volumes");
  const isVolume = (name: string): boolean =>
    !name.startsWith(".") && isRealFolder(join(volumes, name)) && isRealFolder(join(volumes, name, "files"));
  const names = isRealFolder(volumes) ? readdirSync(volumes).filter(isVolume) : [];
  return names.sort().map((name) => bindMount(join(volumes, name, "files"), decodeURIComponent(name), ["ro"]));
}
