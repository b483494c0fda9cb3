/** Only root may use the kernel's squashfs, so a user's file is served by squashfuse. */

import { constants } from "node:fs";
import { resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { asNotice } from "../../core/harmless.js";
import { findProgram, mayAccess } from "../../host/programs.js";
import type { Environment } from "../../host/settings.js";
import { checkSquashfs } from "../image/superblock.js";
import { hideStage, type Identity, STAGE_COVER } from "./namespaces.js";
import { folder, otherwise, quietly, type Step, step } from "./plan.js";

/** The file never changes, so the kernel may keep what it has learnt for good. */
const CACHING = "kernel_cache,entry_timeout=31536000,attr_timeout=31536000,negative_timeout=31536000";

/** Undefined if a FUSE daemon can run. */
export function whyNoFuse(program: string, env: Environment): string | undefined {
  if (!findProgram(program, env)) return `${program} is not installed`;
  return mayAccess("/dev/fuse", constants.R_OK | constants.W_OK) ? undefined : "you may not open /dev/fuse";
}

export function serveStep(command: readonly string[], failure: string, voice: "quiet" | "loud" = "loud"): Step {
  return step("serve", [STAGE_COVER, voice, ...command], failure);
}

export interface SquashfsUse {
  readonly owner: Identity;
  readonly env: Environment;
  /** The paths that will be read, if not all. */
  readonly only?: readonly string[];
}

/** Shows `image` at `place`, a new folder on the stage. The steps must run `within("/")`. */
export function squashfsSteps(image: string, place: string, { owner, env, only }: SquashfsUse): Step[] {
  const path = resolve(image);
  checkSquashfs(path);
  const obstacle = whyNoFuse("squashfuse", env);
  if (obstacle) return unpackingSteps(path, place, obstacle, env, only);
  const ids = `uid=${owner.uid},gid=${owner.gid}`;
  const failure = `cannot mount ${path} with squashfuse`;
  const plain = serveStep([findProgram("squashfuse", env) ?? "", "-o", `${ids},${CACHING}`, path, place], failure);
  // This one is faster, but its older releases cannot give the files an owner.
  const lowLevel = findProgram("squashfuse_ll", env);
  const serving = lowLevel
    ? [quietly(serveStep([lowLevel, "-o", ids, path, place], failure, "quiet")), otherwise(plain)]
    : [plain];
  return [folder(place), ...serving, hideStage()];
}

function unpackingSteps(
  path: string,
  place: string,
  obstacle: string,
  env: Environment,
  only?: readonly string[],
): Step[] {
  const unsquashfs = findProgram("unsquashfs", env);
  const advice = "An admin can install squashfuse and give /dev/fuse mode 666.";
  if (!unsquashfs) throw new QrmiError("containers_unavailable", `cannot mount ${path}: ${obstacle}. ${advice}`);
  if (!only) process.stderr.write(asNotice(`${obstacle}, so ${path} is unpacked into memory, which is slower.`));
  // Devices cannot be made, and are no loss.
  const options = ["-no-progress", "-no-xattrs", "-no-exit-code", "-force", ...(only ? ["-follow-symlinks"] : [])];
  const command = [unsquashfs, ...options, "-dest", place, path, ...(only ?? [])];
  return [folder(place), step("run", command, `cannot unpack ${path}`, "It is damaged, or too large for memory.")];
}
