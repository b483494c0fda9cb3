/** Finding the system's programs. */
import { accessSync, constants, existsSync, statSync } from "node:fs";
import { resolve } from "node:path";
import type { Environment } from "./settings.js";

export function mayAccess(path: string, mode: number): boolean {
  // An exception costs far more than this look.
  if (!existsSync(path)) return false;
  try {
    accessSync(path, mode);
    return true;
  } catch {
    return false;
  }
}

export const isExecutable = (path: string): boolean => mayAccess(path, constants.X_OK) && statSync(path).isFile();

/** A job's PATH may be an image's, so the system's folders are searched as well. */
export function findProgram(name: string, env: Environment): string | undefined {
  const folders = `${env.PATH ?? ""}:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin`.split(":");
  const found = folders.find((each) => each && isExecutable(`${each}/${name}`));
  return found && resolve(found, name);
}
