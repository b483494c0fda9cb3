// The SPANK plugin, on a machine that has Slurm's headers.
import { installCommand } from "./apt.mjs";
import { filesIn, run, say, step } from "./step.mjs";
import { FOR_PLUGIN, missing } from "./system.mjs";

export async function setUpPlugin() {
  if (missing(["libslurm-dev"]).length > 0) return;
  const lacking = missing(FOR_PLUGIN);
  if (lacking.length > 0) return say(`the Slurm plugin is not built, for lack of packages. ${installCommand(lacking)}`);
  const sources = filesIn(["spank", "bindings/c"], /(\/Makefile|\.(c|h|mk|map))$/);
  // Slurm loads only a plugin that was built for its own release, and a package's files may be older than our build.
  const headers = await run("cc", ["-M", "-include", "slurm/spank.h", "-x", "c", "/dev/null"]);
  const inputs = [...sources, ...headers.split(/\s+/).filter((path) => path.includes("/slurm/"))];
  const build = () => run("make", ["-C", "spank", "--always-make", "--jobs=4"]);
  await step("Slurm plugin", "spank/build/.setup-stamp", inputs, build);
}
