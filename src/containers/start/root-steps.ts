/** Puts the root file system on the stage. */
import { constants, existsSync, readdirSync, readlinkSync, realpathSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { findProgram, mayAccess } from "../runtime/launcher.js";
import { mountSteps, readOnlyStep } from "../runtime/mounts.js";
import { callerIdentity, hideStage, type Identity, ROOTFS, STAGE } from "../runtime/namespaces.js";
import { folder, link, otherwise, quietly, type Step, step, within } from "../runtime/plan.js";
import { serveStep, squashfsSteps, whyNoFuse } from "../runtime/squashfs.js";
import type { Settings } from "../settings.js";
import { bindMount, type Mount, tmpfsMount } from "./request.js";
import type { ImageRoot, RootFiles } from "./root.js";

const LOWER = `${STAGE}/lower`;
const UPPER = `${STAGE}/upper`;
const LAYERS = `lowerdir=${LOWER},upperdir=${UPPER},workdir=${STAGE}/work`;

/** Writes go straight to the stored root. */
export const persistentRootSteps = (root: ImageRoot): Step[] => [
  ...mountSteps(bindMount(root.path, ROOTFS)),
  within(ROOTFS),
];

/** Mount points, users and all that hooks write go to a layer in memory, so the image itself is never written to. */
export function layeredRootSteps(
  root: ImageRoot,
  files: RootFiles,
  owner: Identity,
  touched: readonly string[],
  settings: Settings,
): Step[] {
  const lower =
    root.kind === "squashfs"
      ? squashfsSteps(root.path, LOWER, { owner, env: settings.env })
      : [...mountSteps(bindMount(root.path, LOWER)), readOnlyStep(LOWER)];
  const folders = [UPPER, `${STAGE}/work`, ...foreignFolders(files, touched).map((path) => UPPER + path)];
  return [...lower, ...folders.map((path) => folder(path)), ...overlaySteps(files.title, settings), within(ROOTFS)];
}

/** An overlay cannot copy up a folder of another user's, as in a store that root shares. These are made beforehand. */
function foreignFolders(files: RootFiles, touched: readonly string[]): string[] {
  const [top, caller] = [files.stat("/"), callerIdentity()];
  if (top?.uid === caller.uid && top.gid === caller.gid) return [];
  const nearest = (path: string): string =>
    path === "/" || files.stat(path)?.isDirectory() ? path : nearest(dirname(path));
  return [...new Set(touched.map((path) => nearest(files.realPath(path))))];
}

function overlaySteps(title: string, { env, nativeOverlayfs }: Settings): Step[] {
  const failure = `cannot lay a writable layer over ${title}`;
  const obstacle = whyNoFuse("fuse-overlayfs", env);
  const advice = `That takes Linux 5.11, or else fuse-overlayfs, but ${obstacle}.`;
  const native = step("mount", ["overlay", ROOTFS, "overlay", 0, `${LAYERS},userxattr`, 0, "none", 0], failure, advice);
  if (obstacle && nativeOverlayfs) return [native];
  if (obstacle) throw new QrmiError("containers_unavailable", `ENROOT_NATIVE_OVERLAYFS is off, but ${obstacle}.`);
  const inUserSpace = serveStep([findProgram("fuse-overlayfs", env) ?? "", "-o", LAYERS, ROOTFS], failure);
  return [...(nativeOverlayfs ? [quietly(native), otherwise(inUserSpace)] : [inUserSpace]), hideStage()];
}

/**
 * The machine's own root. A folder that lacks a mount point, and is not the user's to add to, is covered with a
 * read-only likeness in memory: a bind of each entry.
 */
export function hostRootSteps(mounts: readonly Mount[]): { opening: Step[]; sealing: Step[] } {
  const nearest = (path: string): string => (existsSync(path) ? realpathSync(path) : nearest(dirname(path)));
  const parents = mounts
    .map(({ target }) => resolve("/", target))
    .filter((path) => !existsSync(path))
    .map(nearest);
  const isClosed = (path: string): boolean => path === "/" || !mayAccess(path, constants.W_OK);
  const covered = [...new Set(parents)].filter((path) => isClosed(path) && mayAccess(path, constants.R_OK)).sort();
  const likeness = (parent: string): Step[] => [
    ...mountSteps(tmpfsMount(parent, ["mode=755"])),
    ...readdirSync(parent, { withFileTypes: true }).flatMap((entry) => {
      const path = join(parent, entry.name);
      if (entry.isSymbolicLink()) return link(path, readlinkSync(path));
      return mountSteps(bindMount(path, path, ["nofail", "silent"]));
    }),
  ];
  const base = covered.includes("/") ? [] : mountSteps(bindMount("/", ROOTFS));
  return { opening: [...base, within(ROOTFS), ...covered.flatMap(likeness)], sealing: covered.map(readOnlyStep) };
}
