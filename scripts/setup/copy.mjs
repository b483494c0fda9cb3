// A copy of this package that needs nothing else but Node.
import { constants, cpSync, mkdirSync, rmSync, symlinkSync } from "node:fs";
import { basename, join, relative, resolve } from "node:path";
import { compileOurPython, OUR_PYTHON } from "./bytecode.mjs";
import { LOCAL, STEP_PROGRAM } from "./local.mjs";
import { folderOf, npm, readJson } from "./npm.mjs";
import { filesIn } from "./step.mjs";

/** What these build is installed by itself. */
const LEFT_BEHIND = /^(Makefile$|spank\/|bindings\/c\/|systemd\/)/;
/** What node-gyp leaves beside an addon. */
const LEAVINGS = /^build\/(?!Release(\/better_sqlite3\.node)?$)/;

/** @type {(from: string, to: string, filter?: (path: string) => boolean) => void} */
const copy = (from, to, filter = () => true) =>
  cpSync(from, to, { recursive: true, dereference: true, mode: constants.COPYFILE_FICLONE, filter });

/** @param {string} to */
export async function copyPackage(to) {
  /** @type {[{ files: { path: string }[] }]} */
  const [{ files }] = JSON.parse(await npm(["pack", "--dry-run", "--json", "--ignore-scripts"]));
  const packed = files.map(({ path }) => path).filter((path) => !LEFT_BEHIND.test(path));
  for (const path of [...packed, LOCAL, STEP_PROGRAM, ...filesIn(["native/build"], /./)]) copy(path, join(to, path));
  copyDependencies(to);
  await compileOurPython(
    "python3",
    OUR_PYTHON.map((folder) => join(to, folder)),
  );
}

/**
 * npm may have spread them over the folders above ours. Each goes to the top, unless its user would find another version there.
 * @param {string} root
 */
function copyDependencies(root) {
  /** The source of each copy. @type {Map<string, string>} */
  const placed = new Map();
  // Each has the folders from which Node will search for it, nearest first.
  const waiting = [{ source: resolve("."), chain: [root] }];
  for (const { source, chain } of waiting) {
    const { dependencies, optionalDependencies } = readJson(join(source, "package.json"));
    for (const name of Object.keys({ ...dependencies, ...optionalDependencies })) {
      const folder = folderOf(name, source);
      const found = chain.map((each) => placed.get(join(each, "node_modules", name))).find(Boolean);
      if (!folder || found === folder) continue;
      const above = found ? chain : [root];
      const place = join(above[0] ?? root, "node_modules", name);
      const isLeft = (/** @type {string} */ path) => name === "better-sqlite3" && LEAVINGS.test(relative(folder, path));
      copy(folder, place, (path) => basename(path) !== "node_modules" && !isLeft(path));
      linkPrograms(place, name, join(above[0] ?? root, "node_modules"));
      placed.set(place, folder);
      waiting.push({ source: folder, chain: [place, ...above] });
    }
  }
}

/**
 * As npm would. SQLite's own script calls one, when `qrun setup` builds it for another Node.
 * @type {(place: string, name: string, modules: string) => void}
 */
function linkPrograms(place, name, modules) {
  const { bin = {} } = readJson(join(place, "package.json"));
  for (const [program, file] of Object.entries(typeof bin === "string" ? { [basename(name)]: bin } : bin)) {
    const link = join(modules, ".bin", program);
    mkdirSync(join(modules, ".bin"), { recursive: true });
    rmSync(link, { force: true });
    symlinkSync(join("..", name, file), link);
  }
}
