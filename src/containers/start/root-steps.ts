/** Puts the root file system on the stage. */
import { constants, existsSync, readdirSync, readlinkSync, realpathSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { mayAccess } from "../../host/programs.js";
import { mountSteps, readOnlyStep } from "../runtime/mounts.js";
import { callerIdentity, guardStep, type Identity, ROOTFS } from "../runtime/namespaces.js";
import { lowerPlace, lowerSteps, memorySteps } from "../runtime/overlay.js";
import { link, type Step, within } from "../runtime/plan.js";
import { squashfsSteps } from "../runtime/squashfs.js";
import type { Settings } from "../settings.js";
import type { Label } from "./label.js";
import { bindMount, type Mount, tmpfsMount } from "./request.js";
import type { ImageRoot, RootFiles } from "./root.js";
import { showingSteps } from "./stack.js";
import { takeTurn } from "./writers.js";

export interface Staging {
  /** Before any namespace is made, after that, and once the root is switched. */
  readonly outside: readonly Step[];
  readonly mounting: readonly Step[];
  readonly done: readonly Step[];
  /** These must reach the launcher. */
  readonly descriptors: readonly number[];
  readonly label: Pick<Label, "template" | "writes">;
}

const PLAIN = { outside: [], done: [], descriptors: [], label: {} };

/** Writes go straight to the stored root. */
export function directRoot(root: ImageRoot, { stack, title }: RootFiles, settings: Settings): Staging {
  if (!stack?.container) return { ...PLAIN, mounting: mountSteps(bindMount(root.path, ROOTFS)) };
  const turn = takeTurn(stack.container, title, settings);
  return { ...turn, label: { writes: turn.writes } };
}

/** Mount points, users and all that hooks write go to a layer in memory, so the image itself is never written to. */
export function layeredRoot(
  root: ImageRoot,
  files: RootFiles,
  owner: Identity,
  touched: readonly string[],
  settings: Settings,
): Staging {
  const { stack, title } = files;
  const folders = foreignFolders(files, touched);
  if (!stack) {
    const upper = memorySteps({ lowers: 1, folders }, title, settings);
    if (files.home) return { ...PLAIN, mounting: upper, descriptors: files.home };
    const lower =
      root.kind === "squashfs"
        ? squashfsSteps(root.path, lowerPlace(0), { owner, env: settings.env })
        : lowerSteps([root.path]);
    return { ...PLAIN, mounting: [...lower, ...upper] };
  }
  const [mounting, lock] = [showingSteps(stack, title, settings, folders), stack.lock];
  if (!lock) return { ...PLAIN, mounting };
  const guard = guardStep(lock.fd, `the template of ${title}`);
  return { ...PLAIN, outside: [guard], mounting, descriptors: [lock.fd], label: { template: lock.path } };
}

/** An overlay cannot copy up a folder of another user's, as in a store that root shares. These are made beforehand. */
function foreignFolders(files: RootFiles, touched: readonly string[]): string[] {
  const [top, caller] = [files.stat("/"), callerIdentity()];
  if (top?.uid === caller.uid && top.gid === caller.gid && !files.stack?.isShared) return [];
  const nearest = (path: string): string =>
    path === "/" || files.stat(path)?.isDirectory() ? path : nearest(dirname(path));
  return [...new Set(touched.map((path) => nearest(files.realPath(path))))];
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
