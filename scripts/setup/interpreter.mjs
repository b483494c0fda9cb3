// Which of the machine's Pythons .venv is made from.
import { spawnSync } from "node:child_process";
import { existsSync, realpathSync, statSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";

const NAMES = ["python3", "python3.13", "python3.12", "python3.11", "python3.10"];
const PROBE = "import sys, ensurepip, venv; assert sys.version_info >= (3, 10); print(sys.executable)";

/** @type {(path: string) => boolean} */
export const isOpenToAll = (path) =>
  (statSync(path).mode & 0o001) !== 0 && (path === "/" || isOpenToAll(dirname(path)));

/** Prefers one that every user can execute, as a cluster's users all run .venv/bin/python. */
export function findPython() {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/local/bin", "/usr/bin"];
  const candidates = NAMES.flatMap((name) => folders.map((folder) => join(folder, name)));
  let fallback;
  for (const candidate of new Set(candidates.filter((path) => existsSync(path)))) {
    // Asked, because a candidate may be a version manager's script that starts another program.
    const { status, stdout } = spawnSync(candidate, ["-c", PROBE], { encoding: "utf8" });
    if (status !== 0) continue;
    const path = realpathSync(stdout.trim());
    if (isOpenToAll(path)) return { path, isShared: true };
    fallback ??= { path, isShared: false };
  }
  return fallback;
}
