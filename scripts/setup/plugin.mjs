// The SPANK plugin, on a machine that has Slurm's headers.
import { existsSync } from "node:fs";
import { installCommand } from "./apt.mjs";
import { filesIn, run, say, step } from "./step.mjs";
import { FOR_PLUGIN, missing } from "./system.mjs";

export async function setUpPlugin() {
  if (!existsSync("spank/Makefile") || missing(["libslurm-dev"]).length > 0) return;
  const lacking = missing(FOR_PLUGIN);
  if (lacking.length > 0) return say(`the Slurm plugin is not built, for lack of packages. ${installCommand(lacking)}`);
  const inputs = filesIn(["spank", "bindings/c"], /(\/Makefile|\.[ch])$/).filter((path) => !path.includes("/build/"));
  await step("Slurm plugin", "spank/build/.setup-stamp", inputs, () => run("make", ["-C", "spank"]));
}
