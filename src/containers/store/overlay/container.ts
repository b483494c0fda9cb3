/** A container of the overlay store: a folder with its changes, and a link to its template. docs/stores.md has the layout. */
import { existsSync, readdirSync, readFileSync, readlinkSync, realpathSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { causeOf, codeOf, QrmiError } from "../../../core/errors.js";
import type { Driver } from "../../runtime/overlay.js";

export const MARKER = ".qrmi-overlay";

export interface OverlayContainer {
  readonly folder: string;
  readonly driver: Driver;
  /** The folder of its template: the user's own, or the root of one that root shares. */
  readonly template: string;
  readonly isShared: boolean;
  /** Those of the template, from the top down. */
  readonly layers: readonly string[];
}

export interface TemplateRecord {
  readonly source: string;
  readonly bytes: number;
  /** The ids of its layers, from the top down. */
  readonly below: readonly string[];
}

export const readRecord = (template: string): TemplateRecord =>
  JSON.parse(readFileSync(join(template, "record.json"), "utf8"));

export function layersOf(template: string): string[] {
  return [basename(template), ...readRecord(template).below].map((id) => join(dirname(template), id, "root"));
}

export const markerText = (driver: Driver): string => `${JSON.stringify({ version: 1, driver })}\n`;

const templateOf = (folder: string): string => resolve(realpathSync(folder), readlinkSync(join(folder, "template")));

/** Undefined for a folder that is a root itself. */
export function overlayAt(folder: string): OverlayContainer | undefined {
  if (!existsSync(join(folder, MARKER))) return undefined;
  try {
    const { version, driver } = JSON.parse(readFileSync(join(folder, MARKER), "utf8"));
    if (version > 1) throw new QrmiError("invalid_input", `${folder} was made by a newer QRMI. Upgrade.`);
    const template = templateOf(folder);
    const isShared = basename(dirname(template)) === ".shared";
    const layers = isShared ? [template] : layersOf(template);
    for (const layer of layers) realpathSync(layer);
    return { folder, driver: driver === "fuse" ? driver : "kernel", template, isShared, layers };
  } catch (error) {
    if (error instanceof QrmiError) throw error;
    const advice = `It was moved out of its store, or the template was deleted by hand. Your changes are in ${folder}/changes.`;
    const why = codeOf(error) === "ENOENT" ? `. ${advice}` : `: ${causeOf(error)}.`;
    throw new QrmiError("storage_failed", `cannot find the template of ${folder}${why}`);
  }
}

/** The id of its template, even if the rest of the container is damaged. */
export function templateIdAt(folder: string): string | undefined {
  try {
    return existsSync(join(folder, MARKER)) ? basename(templateOf(folder)) : undefined;
  } catch {
    return undefined;
  }
}

/** The containers in a data path by the real path of their template. */
export function containersIn(dataPath: string): Map<string, string[]> {
  const found = new Map<string, string[]>();
  for (const name of readdirSync(dataPath).filter((each) => !each.startsWith("."))) {
    const folder = join(dataPath, name);
    try {
      const template = realpathSync(templateOf(folder));
      found.set(template, [...(found.get(template) ?? []), folder]);
    } catch (error) {
      // A fault of the disk must not pass for the absence of a container.
      if (!/^(ENOENT|ENOTDIR|EINVAL|ELOOP|EACCES)$/.test(codeOf(error) ?? "")) throw error;
    }
  }
  return found;
}

/** For another user's data path. One that cannot be read counts as a container, since it may have one. */
export function containersOn(template: string, dataPath: string): string[] {
  if (!existsSync(template)) return [];
  try {
    return containersIn(dataPath).get(realpathSync(template)) ?? [];
  } catch (error) {
    return /^(ENOENT|ENOTDIR)$/.test(codeOf(error) ?? "") ? [] : [dataPath];
  }
}
