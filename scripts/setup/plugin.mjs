// libqrmi, on a machine that has the headers for it, and the SPANK plugin, on one that also has Slurm's.
import { existsSync } from "node:fs";
import { installCommand } from "./apt.mjs";
import { filesIn, run, say, step } from "./step.mjs";
import { FOR_PLUGIN, missing } from "./system.mjs";

const SOURCE = /(\/Makefile|\.(c|h|in|mk|map))$/;

/** @type {(folder: string) => () => Promise<unknown>} */
const build = (folder) => () => run("make", ["-C", folder, "--always-make", "--jobs=4"]);

export async function setUpPlugin() {
  // `make install` leaves the sources behind.
  if (!existsSync("spank/Makefile")) return;
  const hasSlurm = missing(["libslurm-dev"]).length === 0;
  const lacking = missing(FOR_PLUGIN);
  if (lacking.length > 0) {
    if (hasSlurm) say(`the Slurm plugin and libqrmi are not built, for lack of packages. ${installCommand(lacking)}`);
    return;
  }
  await step("libqrmi", "bindings/c/build/.setup-stamp", filesIn(["bindings/c"], SOURCE), build("bindings/c"));
  if (!hasSlurm) return;
  // Slurm loads only a plugin that was built for its own release, and a package's files may be older than our build.
  const headers = await run("cc", ["-M", "-include", "slurm/spank.h", "-x", "c", "/dev/null"]);
  const ofSlurm = headers.split(/\s+/).filter((path) => path.includes("/slurm/"));
  const inputs = [...filesIn(["spank", "bindings/c"], SOURCE), ...ofSlurm];
  await step("Slurm plugin", "spank/build/.setup-stamp", inputs, build("spank"));
}
