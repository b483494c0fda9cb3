// A confined worker, or a user who does not own this folder, cannot save compiled modules, and would compile them at each start.
import { run } from "./step.mjs";

export const OUR_PYTHON = ["bindings/python/src", "src/backends/simulator/worker"];

/**
 * Python does without a cache that cannot be written, such as another user's.
 * @param {string} python
 */
export const compileOurPython = (python, folders = OUR_PYTHON) =>
  run(python, ["-m", "compileall", "-qq", ...folders]).catch(() => {});
