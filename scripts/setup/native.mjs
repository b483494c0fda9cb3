// The container runtime's addon and launcher. All else works without them, so a failure here is only a notice.
import { rmSync } from "node:fs";
import { installCommand } from "./apt.mjs";
import { folderOf } from "./npm.mjs";
import { filesIn, run, say, step } from "./step.mjs";
import { FOR_NATIVE, missing } from "./system.mjs";

const WITHOUT = "containers are off, and the simulator's worker is not confined";

/** @param {boolean} isRequired whether the tests are to run in CI, where nothing may be skipped */
export async function setUpNative(isRequired) {
  const build = async () => {
    // What was built from other sources might misread our plans.
    rmSync("native/build", { recursive: true, force: true });
    const lacking = missing(FOR_NATIVE);
    if (lacking.length > 0) throw new Error(`a compiler is missing. ${installCommand(lacking)}`);
    // Variables, since make would split a path that has a space.
    const headers = { NODE_ADDON_API: folderOf("node-addon-api"), NODE_API_HEADERS: folderOf("node-api-headers") };
    await run("make", ["-C", "native", "--jobs=2"], headers);
  };
  try {
    await step("container runtime", "native/build/.setup-stamp", filesIn(["native"], /(Makefile|\.(c|cc|h))$/), build);
  } catch (error) {
    if (isRequired) throw error;
    say(`${WITHOUT}: ${error instanceof Error ? error.message : error}`);
  }
}
