/** A user who takes root's template leaves a link to their data path with root, who looks there before an eviction. */
import { lstatSync, lutimesSync, readlinkSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { namesIn } from "../../../host/files.js";

export interface Pin {
  readonly uid: number;
  readonly dataPath: string;
  readonly lastUsedMs: number;
}

export const pinFolder = (rootsDataPath: string, id: string): string => join(rootsDataPath, ".ledger", `${id}.users`);

function pinAt(path: string): Pin | undefined {
  try {
    const { uid, mtimeMs } = lstatSync(path);
    return { uid, dataPath: readlinkSync(path), lastUsedMs: mtimeMs };
  } catch {
    return undefined;
  }
}

export const pinsIn = (folder: string): Pin[] => namesIn(folder).flatMap((name) => pinAt(join(folder, name)) ?? []);

/** Makes or renews it. False where root's store cannot be written to. */
export function pin(folder: string, dataPath: string): boolean {
  const uid = process.geteuid?.();
  // Not imported, as every start of a container loads this file.
  const hash = process.getBuiltinModule("node:crypto").createHash("sha256");
  const path = join(folder, hash.update(`${uid} ${dataPath}`).digest("hex"));
  try {
    if (pinAt(path)) lutimesSync(path, new Date(), new Date());
    else symlinkSync(dataPath, path);
  } catch {
    // Another process of this user's may have been first.
  }
  const found = pinAt(path);
  return found?.dataPath === dataPath && found.uid === uid;
}
