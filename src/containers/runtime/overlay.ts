/** Lays folders over each other at ROOTFS. Each is bound on the stage first, so no path is too long or odd for a mount's options. */
import { QrmiError } from "../../core/errors.js";
import { findProgram } from "../../host/programs.js";
import type { Settings } from "../settings.js";
import { bindMount } from "../start/request.js";
import { mountSteps, readOnlyStep } from "./mounts.js";
import { hideStage, ROOTFS, STAGE } from "./namespaces.js";
import { folder, otherwise, quietly, type Step, step } from "./plan.js";
import { serveStep, whyNoFuse } from "./squashfs.js";

/** The two mark a replaced folder in different ways, so stored changes stay with the one that they began with. */
export type Driver = "kernel" | "fuse";

const UPPER = `${STAGE}/upper`;
const STORED = `${STAGE}/stored`;

export const lowerPlace = (index: number): string => `${STAGE}/${index}`;

/** `layers` go from the top down. */
export const lowerSteps = (layers: readonly string[]): Step[] =>
  layers.flatMap((path, index) => [...mountSteps(bindMount(path, lowerPlace(index))), readOnlyStep(lowerPlace(index))]);

export interface MemoryLayer {
  /** How many are on the stage below it. */
  readonly lowers: number;
  readonly driver?: Driver | undefined;
  /** To be made in it beforehand. */
  readonly folders?: readonly string[];
}

/** What is written goes to memory. */
export function memorySteps({ lowers, driver, folders = [] }: MemoryLayer, title: string, settings: Settings): Step[] {
  const made = [UPPER, `${STAGE}/work`, ...folders.map((path) => UPPER + path)].map((path) => folder(path));
  return [...made, ...overlaySteps(lowers, `upperdir=${UPPER},workdir=${STAGE}/work`, driver, title, settings)];
}

export interface StoredLayer {
  /** It has the folders `changes` and `work`. */
  readonly folder: string;
  readonly driver: Driver;
  readonly layers: readonly string[];
}

/** What is written is kept. Only one such mount of a folder may exist at a time. */
export function writingSteps({ folder, driver, layers }: StoredLayer, title: string, settings: Settings): Step[] {
  const upper = `upperdir=${STORED}/changes,workdir=${STORED}/work`;
  return [
    ...lowerSteps(layers),
    ...mountSteps(bindMount(folder, STORED)),
    ...overlaySteps(layers.length, upper, driver, title, settings),
  ];
}

function overlaySteps(
  lowers: number,
  upper: string,
  driver: Driver | undefined,
  title: string,
  { env, nativeOverlayfs }: Settings,
): Step[] {
  const layers = `lowerdir=${Array.from({ length: lowers }, (_, index) => lowerPlace(index)).join(":")},${upper}`;
  const failure = `cannot lay a writable layer over ${title}`;
  const obstacle = whyNoFuse("fuse-overlayfs", env);
  const advice = driver
    ? "That takes Linux 5.11, and a local file system with extended attributes."
    : `That takes Linux 5.11, or else fuse-overlayfs, but ${obstacle}.`;
  const args = ["overlay", ROOTFS, "overlay", 0, `${layers},userxattr,index=off`, 0, "none", 0];
  const native = step("mount", args, failure, advice);
  const triesKernel = driver ? driver === "kernel" : nativeOverlayfs;
  if (driver === "kernel" || (obstacle && triesKernel)) return [native];
  if (obstacle) {
    const need = driver ? `${title} was made for fuse-overlayfs` : "ENROOT_NATIVE_OVERLAYFS is off";
    throw new QrmiError("containers_unavailable", `${need}, but ${obstacle}.`);
  }
  const inUserSpace = serveStep([findProgram("fuse-overlayfs", env) ?? "", "-o", layers, ROOTFS], failure);
  return [...(triesKernel ? [quietly(native), otherwise(inUserSpace)] : [inUserSpace]), hideStage()];
}
