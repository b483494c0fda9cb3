/** A program that the launcher runs inside the namespaces, before the root is switched. See `hookStage`. */

import { spawnSync } from "node:child_process";
import { existsSync, ftruncateSync, readFileSync, writeFileSync, writeSync } from "node:fs";
import { causeOf, codeOf, QrmiError } from "../../core/errors.js";
import { asNotice } from "../../core/harmless.js";
import { launcherCommand } from "../runtime/launcher.js";
import { ROOTFS } from "../runtime/namespaces.js";
import { encodePlan, within } from "../runtime/plan.js";
import { HOOK_LIBRARY } from "../settings.js";
import { checkLineEnds } from "../start/conf-script.js";
import { finishingSteps } from "../start/finish.js";
import { parseFstab } from "../start/fstab.js";
import type { Changes, Variables } from "../start/request.js";
import { asEntries, layered, parseVariables } from "../start/variables.js";
import { infinibandSteps } from "./infiniband.js";
import { nvidiaCommand } from "./nvidia.js";
import { type Hook, type HookStage, hookProgram } from "./site.js";

const EXCHANGE_FD = 3;

const stage: HookStage = JSON.parse(readFileSync(EXCHANGE_FD, "utf8"));
const { ENROOT_ENVIRON: environFile = "", ENROOT_MOUNTS: mountsFile = "" } = stage.env;
const env: Variables = {
  ...stage.env,
  PATH: `${HOOK_LIBRARY}:${stage.env.PATH ?? "/usr/bin:/bin"}`,
  // The launcher's, which for a shared container is not the process that made the plan.
  ENROOT_PID: String(process.ppid),
  // In a bundle, the program that Linux has run is only the loader.
  QRMI_HOOK_NODE: process.argv[2] ?? process.execPath,
  QRMI_HOOK_MOUNT: hookProgram("enroot-mount.js"),
  QRMI_HOOK_STUB_MODE: String(stage.rest.stubMode),
};
const written = asEntries(stage.rest.variables)
  .map((entry) => `${entry.replace(/[\r\n]/g, " ")}\n`)
  .join("");

/** A hook that has deleted one of the two files has emptied it. */
const leftIn = (file: string): string => (existsSync(file) ? readFileSync(file, "utf8") : "");

/** Only what differs from what was written, since lines cannot hold every value. */
function changesByHooks(): Changes {
  const [before, now] = [parseVariables(written), parseVariables(leftIn(environFile))];
  const changed = Object.keys({ ...before, ...now }).filter((name) => before[name] !== now[name]);
  return Object.fromEntries(changed.map((name) => [name, now[name]]));
}

function run(title: string, [program = "", ...args]: readonly string[]): void {
  const { status, signal, error } = spawnSync(program, args, { env, stdio: ["ignore", "inherit", "inherit"] });
  if (status === 0) return;
  if (!error) throw new QrmiError("invalid_config", `${title} failed, with ${signal ?? `status ${status}`}.`);
  if (codeOf(error) === "ENOENT" && program.includes("/")) checkLineEnds(program);
  const cause = codeOf(error) === "ENOENT" ? "the interpreter that its first line names is missing" : causeOf(error);
  throw new QrmiError("invalid_config", `cannot run ${title}: ${cause}.`);
}

function runStock(name: "nvidia" | "infiniband"): void {
  // The host's beat the image's, so that a scheduler's choice of devices holds.
  const asked = layered(stage.rest.variables, changesByHooks(), stage.env);
  const command = name === "nvidia" ? nvidiaCommand(asked, stage.env, ROOTFS) : undefined;
  if (command) run("nvidia-container-cli", command);
  const steps = name === "infiniband" ? infinibandSteps(asked.MELLANOX_VISIBLE_DEVICES) : [];
  const { file, args } = launcherCommand([within(ROOTFS), ...steps]);
  if (steps.length > 0) run("the InfiniBand hook", [file, ...args]);
}

function runHook(hook: Hook): void {
  const callHooks = 'set -e; . "$0" > /dev/null; hooks';
  if (hook.kind === "stock") runStock(hook.name);
  else if (hook.kind === "script") run(`the hook ${hook.path}`, [hook.path]);
  else run(`hooks() of ${hook.path}`, ["bash", "--norc", "-c", callHooks, hook.path, ...hook.args]);
}

try {
  writeFileSync(environFile, written);
  writeFileSync(mountsFile, "");
  for (const hook of stage.hooks) runHook(hook);
  const added = parseFstab(leftIn(mountsFile), "a hook's $ENROOT_MOUNTS", env);
  const rest = { ...stage.rest, mounts: [...added, ...stage.rest.mounts] };
  const plan = encodePlan(finishingSteps(rest, stage.env, changesByHooks()));
  ftruncateSync(EXCHANGE_FD);
  writeSync(EXCHANGE_FD, plan, 0, plan.length, 0);
} catch (error) {
  if (!(error instanceof QrmiError)) throw error;
  process.stderr.write(asNotice(error.message));
  process.exitCode = 1;
}
