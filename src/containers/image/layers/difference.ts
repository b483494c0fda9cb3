/** What one layer changes, from the listings of the tree before and after it. No whiteout needs reading twice. */
import { chmodSync } from "node:fs";
import { removeTree } from "../../store/draft.js";
import type { Work } from "../work.js";
import { placeIn, writeFolder } from "./folder-writer.js";
import type { Item, Listing } from "./listing.js";

export interface Difference {
  /** What is new or changed, and every folder on the way to that or to what is gone. */
  readonly listing: Listing;
  /** Those of its folders that were there before. Parents come first. */
  readonly kept: readonly string[];
  /** Those of its other names that something else had before. */
  readonly replaced: readonly string[];
  /** Not what lay below these. */
  readonly gone: readonly string[];
}

const namesOf = ({ path, links = [] }: Item): string[] => [path, ...links];
const parentOf = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf("/")));
const isFolder = (item: Item | undefined): boolean => item?.member.type === "folder";

function byName(listing: Listing | undefined): Map<string, Item> {
  const items = listing ? [...listing.folders, ...listing.leaves] : [];
  return new Map(items.flatMap((item) => namesOf(item).map((name) => [name, item] as const)));
}

export function differenceOf(before: Listing | undefined, after: Listing): Difference {
  const [old, now] = [byName(before), byName(after)];
  const isAsBefore = (item: Item, name: string): boolean =>
    old.get(name)?.member === item.member && (isFolder(item) || old.get(name)?.source === item.source);
  // A file that gets one more name is written again under all of them, as a link cannot lead into another layer.
  const leaves = after.leaves.filter((item) => !namesOf(item).every((name) => isAsBefore(item, name)));
  const changed = [...after.folders.filter((item) => !isAsBefore(item, item.path)), ...leaves].flatMap(namesOf);
  const gone = [...old.keys()].filter(
    (path) => !now.has(path) && (!parentOf(path) || isFolder(now.get(parentOf(path)))),
  );

  const needed = new Set<string>();
  for (const start of [...changed, ...gone]) {
    for (let path = start; path && !needed.has(path); path = parentOf(path)) needed.add(path);
  }
  const folders = after.folders.filter(({ path }) => needed.has(path));
  return {
    listing: { ...after, folders, leaves },
    kept: folders.map(({ path }) => path).filter((path) => isFolder(old.get(path))),
    replaced: changed.filter((path) => old.has(path) && !(isFolder(old.get(path)) && isFolder(now.get(path)))),
    gone,
  };
}

/** `root` holds the tree as it was before. */
export async function applyDifference(difference: Difference, root: string, work: Work): Promise<void> {
  const { listing, kept, replaced, gone } = difference;
  for (const path of ["", ...kept]) chmodSync(placeIn(root, path), 0o700);
  for (const path of [...gone, ...replaced]) removeTree(placeIn(root, path));
  await writeFolder(listing, root, work);
}
