/** `qrun container start --environment`, and `--venv` with no image. Kept apart, as a plain start loads none of it. */
import "../no-debugger.js";
import { EMPTY } from "../../src/containers/edf/definition.js";
import { loadDefinition } from "../../src/containers/edf/load.js";
import type { Settings } from "../../src/containers/settings.js";
import { type Additions, overridden, type StartRequest } from "../../src/containers/start/request.js";
import { recipeFor, startRecipe } from "../../src/launch/environment.js";
import { withImageWork } from "../image-work.js";

export function startEnvironment(
  name: string | undefined,
  flags: Omit<StartRequest, "root">,
  additions: readonly Additions[],
  settings: Settings,
): Promise<never> {
  const cwd = process.cwd();
  const definition = name === undefined ? { ...EMPTY, cwd } : loadDefinition(name, process.env, cwd);
  const recipe = recipeFor(definition, (request) => overridden(request, flags), settings, withImageWork, additions);
  return startRecipe(recipe, settings);
}
