import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

/** The folder of our package.json, whether this file runs from src/ or from dist/src/. */
export const PACKAGE_ROOT = findRoot(dirname(fileURLToPath(import.meta.url)));

/** What Node is given to run this installation's `qrun`. A bundle lacks it. */
export const QRUN_MAIN = join(PACKAGE_ROOT, "dist", "qrun", "main.cjs");

/** Debian's Node reads some of its built-in modules from here. */
export const DEBIAN_NODE_MODULES = "/usr/share/nodejs";

/** By the paths of a Node's libraries. conda's has a libnode too, and needs nothing else. */
export const isDebiansNode = (libraries: Iterable<string>): boolean =>
  [...libraries].some((path) => /^(\/usr)?\/lib\/.*libnode\.so/.test(path)) && existsSync(DEBIAN_NODE_MODULES);

function findRoot(folder: string): string {
  return existsSync(join(folder, "package.json")) || folder === dirname(folder) ? folder : findRoot(dirname(folder));
}

export function packageVersion(): string {
  return JSON.parse(readFileSync(join(PACKAGE_ROOT, "package.json"), "utf8")).version;
}

/** The way out when something has not been built. */
export const SET_UP = `run \`qrun setup\` as the owner of ${PACKAGE_ROOT}`;

/** The Node that this installation was built for, if that is still there and this one cannot load its SQLite. */
export function builtFor(): string | undefined {
  try {
    const { path, modules } = JSON.parse(readFileSync(join(PACKAGE_ROOT, "dist", "local", "node.json"), "utf8"));
    return modules !== process.versions.modules && path !== process.execPath && existsSync(path) ? path : undefined;
  } catch {
    return undefined;
  }
}
