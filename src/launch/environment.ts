/** Starts a command in an environment, whether `qrun` or Slurm asks. */
import { type Definition, imageOf } from "../containers/edf/definition.js";
import { keepsImages, readyRoot, withImageRoot } from "../containers/edf/image-source.js";
import { environmentRequest } from "../containers/edf/request.js";
import type { Work } from "../containers/image/work.js";
import type { Settings } from "../containers/settings.js";
import { imageEnvironment } from "../containers/start/image.js";
import type { Additions, Root, StartRequest } from "../containers/start/request.js";
import { type Recipe, startShared } from "../containers/start/share.js";
import { startContainer } from "../containers/start/start.js";
import { givesAccess } from "./access.js";
import { lentQrun } from "./lent-qrun.js";
import { withAccess } from "./request.js";

/** Runs a job on an image, with whatever progress and interruption suit the caller. */
export type WithWork = <T>(job: (work: Work) => Promise<T>) => Promise<T>;

/** Gives the whole request, from what the environment alone asks. */
export type Completion = (request: Omit<StartRequest, "command">) => StartRequest;

export function recipeFor(
  definition: Definition,
  complete: Completion,
  settings: Settings,
  withWork: WithWork,
  additions: readonly Additions[] = [],
): Recipe {
  return {
    async withRoot(use) {
      const source = imageOf(definition, settings.env);
      const ready = source ? readyRoot(source) : ({ kind: "host" } as const);
      if (ready) await use(ready);
      else if (source) await withWork((work) => withImageRoot(source, work, use));
    },
    async request(root, image) {
      const request = complete(await environmentRequest(definition, root, image, settings.env));
      const hasQrun = root.kind !== "host" && givesAccess(settings.env);
      return withAccess(request, settings, ...additions, hasQrun ? lentQrun() : {});
    },
  };
}

/** This process becomes the command. */
export async function startRecipe(recipe: Recipe, settings: Settings): Promise<never> {
  // An image that is not kept can be deleted as soon as a keeper has it mounted.
  if (!keepsImages(settings.env))
    return startShared(recipe, { key: `${process.pid}.${Date.now()}`, ownerPid: process.pid }, settings);
  let root: Root = { kind: "host" };
  await recipe.withRoot(async (found) => {
    root = found;
  });
  return startContainer(await recipe.request(root, () => imageEnvironment(root, settings)), settings);
}
