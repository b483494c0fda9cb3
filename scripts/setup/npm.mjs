// Running npm, and finding what it has installed.
import { existsSync, readFileSync, realpathSync } from "node:fs";
import { delimiter, dirname, join, resolve } from "node:path";
import { run } from "./step.mjs";

/** Set for an npm that we run, whose hooks would otherwise begin the same work again. */
export const NESTED = "QRMI_SETTING_UP";

/** An npm that runs us hands down its flags, and these would send ours elsewhere or keep it from working. */
const NOT_INHERITED = /^npm_config_(global|location|prefix|local_prefix|dry_run|force|json|omit|allow_scripts)$/i;

/** @type {(file: string) => any} */
export const readJson = (file) => JSON.parse(readFileSync(file, "utf8"));

/**
 * @param {string[]} args
 * @param {NodeJS.ProcessEnv} [env]
 */
export function npm(args, env = {}) {
  const dropped = Object.keys(process.env).filter((name) => NOT_INHERITED.test(name));
  // npm and its compilers take the first Node on the PATH, which need not be the one that we build for.
  const folders = (process.env.PATH ?? "").split(delimiter);
  const first = folders.map((folder) => join(folder, "node")).find(existsSync);
  if (!first || realpathSync(first) !== process.execPath) folders.unshift(dirname(process.execPath));
  const cleared = Object.fromEntries(dropped.map((name) => [name, undefined]));
  return run("npm", args, { ...cleared, PATH: folders.join(delimiter), [NESTED]: "1", ...env });
}

/**
 * The folder in which Node finds a package, for a module in `from`.
 * @param {string} name
 * @returns {string | undefined}
 */
export function folderOf(name, from = resolve(".")) {
  const folder = join(from, "node_modules", name);
  if (existsSync(join(folder, "package.json"))) return realpathSync(folder);
  return from === dirname(from) ? undefined : folderOf(name, dirname(from));
}
