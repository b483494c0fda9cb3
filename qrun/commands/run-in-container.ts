/** `qrun sample --environment` and `qrun estimate --environment`: the same command again, inside. */
import { expandPath } from "../../src/client/step.js";
import { loadDefinition } from "../../src/containers/edf/load.js";
import { readSettings } from "../../src/containers/settings.js";
import { combined } from "../../src/containers/start/request.js";
import { QRUN_MAIN } from "../../src/host/package.js";
import { type Completion, recipeFor, startRecipe } from "../../src/launch/environment.js";
import { lentQrun } from "../../src/launch/lent-qrun.js";
import { placeInContainer } from "../../src/launch/task-files.js";
import { withImageWork } from "../image-work.js";

export async function runInContainer(environment: string, payload: string, out: string): Promise<never> {
  const [settings, cwd] = [readSettings({ ...process.env, QRMI_CONTAINER_ACCESS: undefined }), process.cwd()];
  const complete: Completion = (request) => {
    const placed = [
      placeInContainer(expandPath(payload, process.env), "payload", request, cwd),
      placeInContainer(expandPath(out, process.env), "output", request, cwd),
    ];
    const qrun = request.root.kind === "host" ? [process.execPath, QRUN_MAIN] : lentQrun().command;
    const env = {
      QRMI_PLACED: JSON.stringify(placed.map(({ path }) => path)),
      NODE_OPTIONS: undefined,
      LD_PRELOAD: undefined,
    };
    // The payload may lie in the output's folder, so it is mounted second.
    return {
      ...request,
      ...combined(request, ...placed.reverse(), { env }),
      command: [...qrun, ...process.argv.slice(2)],
    };
  };
  const definition = loadDefinition(environment, process.env, cwd);
  return startRecipe(recipeFor(definition, complete, settings, withImageWork), settings);
}
