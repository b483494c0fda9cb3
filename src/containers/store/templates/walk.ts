import { chmodSync, lstatSync, readdirSync, type Stats } from "node:fs";
import { placeIn } from "../../image/layers/folder-writer.js";

export const childrenOf = (root: string, path: string): string[] =>
  readdirSync(placeIn(root, path), "latin1").map((name) => (path ? `${path}/${name}` : name));

/** Visits each entry of a tree that nobody else uses yet, and a folder after all in it. The root's path is "". */
export function walk(root: string, visit: (path: string, stats: Stats) => void, path = ""): void {
  const at = placeIn(root, path);
  const stats = lstatSync(at);
  if (stats.isDirectory()) {
    const isClosed = (stats.mode & 0o500) !== 0o500;
    if (isClosed) chmodSync(at, stats.mode | 0o500);
    for (const child of childrenOf(root, path)) walk(root, visit, child);
    if (isClosed) chmodSync(at, stats.mode);
  }
  visit(path, stats);
}

export function bytesOnDisk(root: string): number {
  let bytes = 0;
  walk(root, (_, stats) => {
    bytes += (stats.blocks * 512) / (stats.isDirectory() ? 1 : stats.nlink);
  });
  return Math.round(bytes);
}
