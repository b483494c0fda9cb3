import { imageOf, needsImageVariables, resolveDefinition } from "../../src/containers/edf/definition.js";
import { withImageRoot } from "../../src/containers/edf/image-source.js";
import { loadDefinition } from "../../src/containers/edf/load.js";
import { flatten, toToml } from "../../src/containers/edf/print.js";
import { imageEnvironment } from "../../src/containers/start/image.js";
import { withImageWork } from "../image-work.js";
import { type JsonOption, print, printJson } from "../terminal/print.js";

export async function environment(
  name: string,
  { json, pull }: JsonOption & { readonly pull?: boolean },
): Promise<void> {
  const definition = loadDefinition(name, process.env, process.cwd());
  const source = imageOf(definition, process.env);
  const image =
    source && (pull || needsImageVariables(definition))
      ? await withImageWork((work) => withImageRoot(source, work, (root) => imageEnvironment(root, work.settings)))
      : {};
  const flat = flatten(definition, source, resolveDefinition(definition, process.env, image));
  if (json) printJson(flat);
  else print(toToml(flat));
}
