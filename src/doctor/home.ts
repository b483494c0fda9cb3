/** QRMI_HOME, where the embedded service keeps its state. */
import { accessSync, constants, existsSync, statfsSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { causeOf } from "../core/errors.js";
import { quote } from "../core/text.js";
import { type Environment, embeddedStateFolder, homeFolder } from "../host/settings.js";
import { type Finding, failed, ok, warning } from "./finding.js";

/** Below the first the service cannot be relied on to store a task. The simulator's Python takes most of the second. */
const [LEAST_MB, AMPLE_MB] = [10, 1000];

export async function* checkHome(env: Environment): AsyncGenerator<Finding> {
  const [home, state] = [homeFolder(env), embeddedStateFolder(env)];
  let nearest = state;
  while (!existsSync(nearest)) nearest = dirname(nearest);
  const stats = statSync(nearest);
  const elsewhere = "set QRMI_HOME to a folder that you can write.";
  if (!stats.isDirectory()) return yield failed("access", `${nearest} is no folder.`, `Move it away, or ${elsewhere}`);
  try {
    accessSync(nearest, constants.W_OK | constants.X_OK);
    yield ok("access", `${home} ${existsSync(home) ? "can be written" : "can be made when it is first needed"}.`);
  } catch (error) {
    yield failed("access", `${nearest} cannot be written: ${causeOf(error)}.`, `Have it made yours, or ${elsewhere}`);
  }

  if (nearest === state && stats.uid !== process.geteuid?.())
    yield failed("mode", `${state} belongs to uid ${stats.uid}.`, "Give each user a QRMI_HOME of their own.");
  else if (nearest === state && (stats.mode & 0o077) !== 0)
    yield failed(
      "mode",
      `${state} has the mode ${(stats.mode & 0o777).toString(8)}, which lets others at your tasks and results.`,
      `Run \`chmod 700 ${quote(state)}\`.`,
    );
  else if (nearest === state) yield ok("mode", `only you can enter ${state}.`);

  const { bavail, bsize, files, ffree } = statfsSync(nearest);
  const freeMb = Math.floor((bavail * bsize) / 1e6);
  const room = `its file system has ${freeMb < 10_000 ? `${freeMb} MB` : `${Math.floor(freeMb / 1000)} GB`} free.`;
  const mend = "Make room there, or set QRMI_HOME to a folder on another file system.";
  // Some file systems count no files.
  if (files > 0 && ffree === 0) yield failed("space", "its file system can take no more files.", mend);
  else yield freeMb >= AMPLE_MB ? ok("space", room) : (freeMb < LEAST_MB ? failed : warning)("space", room, mend);
}
