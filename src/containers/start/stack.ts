/** A root that lies on a template: a container of the overlay store, or an image under either copy-on-write store. */
import { basename, join } from "node:path";
import { lowerSteps, memorySteps } from "../runtime/overlay.js";
import type { Step } from "../runtime/plan.js";
import type { Settings } from "../settings.js";
import { mayBeUnmounted } from "../store/catalogue.js";
import { type OverlayContainer, overlayAt, renewPin } from "../store/overlay/container.js";
import type { Root } from "./request.js";

export interface Stack {
  /** The template's folders, from the top down. */
  readonly layers: readonly string[];
  readonly container?: OverlayContainer | undefined;
  /** Its files are root's. */
  readonly isShared: boolean;
  /** With no container, only this keeps the template from eviction. */
  readonly lock?: { readonly path: string; readonly fd: number } | undefined;
}

export const stackOfContainer = (container: OverlayContainer): Stack => ({ ...container, container });

/** Undefined for a root that is started as it is. What a named container's start seldom needs is loaded late. */
export async function stackOf(root: Root, isWritten: boolean, settings: Settings): Promise<Stack | undefined> {
  if (root.kind === "host") return undefined;
  if (root.kind === "squashfs") {
    if (settings.storageBackend === "dir" || root.isFleeting) return undefined;
    const { folders, isShared, lock } = await (await import("../store/for-start.js")).hold(
      root.path,
      isWritten,
      settings,
    );
    return { layers: folders, isShared, lock };
  }
  if (mayBeUnmounted(root.path, settings))
    await (await import("../store/for-start.js")).mountDataset(basename(root.path), settings);
  let container = overlayAt(root.path);
  if (container?.isShared && isWritten)
    container = await (await import("../store/for-start.js")).makeWritable(root.path, settings);
  if (container?.isShared) renewPin(container);
  return container && stackOfContainer(container);
}

/** Shows it at ROOTFS, under a layer in memory that has `folders`. */
export function showingSteps(
  { layers, container }: Stack,
  title: string,
  settings: Settings,
  folders: readonly string[] = [],
): Step[] {
  const lowers = container ? [join(container.folder, "changes"), ...layers] : layers;
  const layer = { lowers: lowers.length, driver: container?.driver, folders };
  return [...lowerSteps(lowers), ...memorySteps(layer, title, settings)];
}
