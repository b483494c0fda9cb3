/** A container of the overlay store: a folder with its changes, and a link to its template. docs/stores.md has the layout. */
import { existsSync, lstatSync, readdirSync, readFileSync, readlinkSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { causeOf, codeOf, QrmiError } from "../../../core/errors.js";
import type { Driver } from "../../runtime/overlay.js";
import { type Pin, pin, pinFolder } from "../templates/pins.js";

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

const TEMPLATE_LINK = /^(\.\.\/\.templates(-\d+)?|\/.*\/\.shared|\/\.shared)\/[0-9a-f]{64}$/s;

export const isRealFolder = (path: string): boolean =>
  lstatSync(path, { throwIfNoEntry: false })?.isDirectory() === true;

/** An image may hold files of these names too. Its links must not then lead a start or an export to the machine's files. */
function isOverlay(folder: string): boolean {
  const link = join(folder, "template");
  if (!existsSync(join(folder, MARKER)) || !["changes", "work"].every((name) => isRealFolder(join(folder, name))))
    return false;
  return (
    lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink() === true && TEMPLATE_LINK.test(readlinkSync(link))
  );
}

const templateOf = (folder: string): string => resolve(realpathSync(folder), readlinkSync(join(folder, "template")));

/** Undefined for a folder that is a root itself. */
export function overlayAt(folder: string): OverlayContainer | undefined {
  if (!isOverlay(folder)) return undefined;
  try {
    const { version, driver } = JSON.parse(readFileSync(join(folder, MARKER), "utf8"));
    if (version > 1) throw new QrmiError("invalid_input", `${folder} was made by a newer QRMI. Upgrade.`);
    const template = templateOf(folder);
    const isShared = basename(dirname(template)) === ".shared";
    const layers = isShared ? [template] : layersOf(template);
    for (const layer of layers) lstatSync(layer);
    if (isShared && (!isRealFolder(template) || lstatSync(template).uid !== 0))
      throw new QrmiError("permission_denied", `${folder} lies on ${template}, which is not root's.`);
    return { folder, driver: driver === "fuse" ? driver : "kernel", template, isShared, layers };
  } catch (error) {
    if (error instanceof QrmiError) throw error;
    const advice = readlinkSync(join(folder, "template")).startsWith("/")
      ? "Root has deleted it. The container has no changes but in its volumes, so create it again."
      : `It was moved out of its store, or the template was deleted by hand. Your changes are in ${folder}/changes.`;
    const why = codeOf(error) === "ENOENT" ? `. ${advice}` : `: ${causeOf(error)}.`;
    throw new QrmiError("storage_failed", `cannot find the template of ${folder}${why}`);
  }
}

/** The id of its template, even if the rest of the container is damaged. */
export function templateIdAt(folder: string): string | undefined {
  try {
    return isOverlay(folder) ? basename(templateOf(folder)) : undefined;
  } catch {
    return undefined;
  }
}

/** One user's containers in a data path, by the real path of their template. Those that cannot be read are under "". */
export function containersIn(dataPath: string, uid = process.geteuid?.()): Map<string, string[]> {
  const found = new Map<string, string[]>();
  for (const name of readdirSync(dataPath).filter((each) => !each.startsWith("."))) {
    const folder = join(dataPath, name);
    let template = "";
    try {
      if (statSync(folder).uid !== uid || !TEMPLATE_LINK.test(readlinkSync(join(folder, "template")))) continue;
      template = realpathSync(templateOf(folder));
    } catch (error) {
      // A fault of the disk must not pass for the absence of a container.
      if (/^(ENOENT|ENOTDIR|EINVAL|ELOOP|ENAMETOOLONG)$/.test(codeOf(error) ?? "")) continue;
      if (codeOf(error) !== "EACCES") throw error;
    }
    found.set(template, [...(found.get(template) ?? []), folder]);
  }
  return found;
}

/** Of another user. What cannot be read, as on a file server that does not trust root, may be such a container. */
export function containersOn(template: string, { dataPath, uid }: Pin): string[] {
  if (!existsSync(template)) return [];
  try {
    const all = containersIn(dataPath, uid);
    return [realpathSync(template), ""].flatMap((each) => all.get(each) ?? []);
  } catch (error) {
    return /^(ENOENT|ENOTDIR)$/.test(codeOf(error) ?? "") ? [] : [dataPath];
  }
}

/** Tells root where a container on root's template is now, as its store may have been moved. */
export function renewPin({ folder, template }: OverlayContainer): void {
  pin(pinFolder(dirname(dirname(template)), basename(template)), dirname(resolve(folder)));
}
