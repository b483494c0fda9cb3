// A confined worker, or a user who does not own this folder, cannot save compiled modules, and would compile them at each start.
import { existsSync, linkSync, mkdirSync, readdirSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { run } from "./step.mjs";

export const OUR_PYTHON = ["bindings/python/src", "src/backends/simulator/worker"];

/**
 * Python does without a cache that cannot be written, such as another user's.
 * @param {string} python
 */
export const compileOurPython = (python, folders = OUR_PYTHON) =>
  run(python, ["-m", "compileall", "-qq", ...folders]).catch(() => {});

/**
 * Gives one environment the compiled modules of another, where both have the very same source file, as uv's links make them.
 * @param {string} from
 * @param {string} to
 */
export function shareBytecode(from, to) {
  const inodeOf = (/** @type {string} */ path) => statSync(path, { throwIfNoEntry: false })?.ino;
  for (const name of readdirSync(`${from}/lib`, { recursive: true, encoding: "utf8" })) {
    const source = name.replace(/__pycache__\/([^/.]+)\.cpython-\d+\.pyc$/, "$1.py");
    const [compiled, target] = [`${from}/lib/${name}`, `${to}/lib/${name}`];
    const inode = source !== name && inodeOf(`${from}/lib/${source}`);
    if (!inode || inode !== inodeOf(`${to}/lib/${source}`) || existsSync(target)) continue;
    mkdirSync(dirname(target), { recursive: true });
    linkSync(compiled, target);
  }
}
