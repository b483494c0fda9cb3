/** One container for many processes that start at once, such as the tasks of a Slurm step on one node. */
import { spawnSync } from "node:child_process";
import { closeSync, lstatSync, openSync, rmSync } from "node:fs";
import { join } from "node:path";
import { causeOf, QrmiError } from "../../core/errors.js";
import { sha256 } from "../../host/digest.js";
import { makeFolder } from "../../host/files.js";
import { addon, launcherPath } from "../runtime/launcher.js";
import { encodePlan, step } from "../runtime/plan.js";
import type { Settings } from "../settings.js";
import { environmentStep } from "./finish.js";
import { enter, type Pinned, pinProcess } from "./join.js";
import type { Sharing, StartRequest } from "./request.js";
import { runningContainers } from "./running.js";
import { type Draft, draftOf, planOf } from "./start.js";
import { layered } from "./variables.js";

/** The hooks ran once, for the first task, and its rank is not the others'. */
const OF_ONE_TASK = /^(SLURM_|PMIX?_|OMPI_COMM_|(LOCAL_)?RANK$)/;

/** This process becomes the command. Its own request gives its variables and folder; the first one's gave the mounts. */
export async function startShared(request: StartRequest, sharing: Sharing, settings: Settings): Promise<never> {
  const draft = await draftOf(request, settings, sharing.key);
  const pinned = pinKeeper(sharing.key) ?? buildOnce(draft, sharing, settings);
  const fromHooks: [string, string | undefined][] = JSON.parse(pinned.note ?? "[]");
  const { variables, command = [] } = draft.rest;
  const own = Object.fromEntries(
    fromHooks.map(([name, value]) => [
      name,
      OF_ONE_TASK.test(name) ? (variables[name] ?? settings.env[name] ?? value) : value,
    ]),
  );
  return enter(pinned, [environmentStep(layered(variables, own)), ...command]);
}

function pinKeeper(key: string): Pinned | undefined {
  const keeper = runningContainers().find((each) => each.key === key && each.keeper)?.keeper;
  return keeper === undefined ? undefined : pinProcess(keeper, { isKeeper: true });
}

function runtimeFolder({ runtimePath, spareRuntimePath }: Settings): string {
  let cause = "";
  for (const path of [runtimePath, ...(spareRuntimePath ? [spareRuntimePath] : [])]) {
    try {
      makeFolder(path, 0o700);
      if (lstatSync(path).uid === process.geteuid?.() || !spareRuntimePath) return path;
      cause = `${path}: it is another user's`;
    } catch (error) {
      cause = `${path}: ${causeOf(error)}`;
    }
  }
  throw new QrmiError("invalid_config", `cannot use ${cause}. Set ENROOT_RUNTIME_PATH to a folder of your own.`);
}

function buildOnce(draft: Draft, { key, ownerPid }: Sharing, settings: Settings): Pinned {
  const path = join(runtimeFolder(settings), `${sha256(key)}.lock`);
  const lock = openSync(path, "a", 0o600);
  try {
    addon().lock(lock);
    const pinned = pinKeeper(key) ?? (startKeeper(draft, ownerPid, settings) ? pinKeeper(key) : undefined);
    if (!pinned) throw new QrmiError("containers_unavailable", "the shared container did not start.");
    // Whoever comes later finds the keeper, and needs no lock.
    return pinned;
  } finally {
    rmSync(path, { force: true });
    closeSync(lock);
  }
}

/** The keeper writes a line to descriptor 3 when it is ready. Whatever stops it says why on the standard error. */
function startKeeper(draft: Draft, ownerPid: number, settings: Settings): boolean {
  const plan = [
    step("background", [ownerPid], `process ${ownerPid}, which the container is to last for, cannot be watched`),
    ...planOf({ ...draft, rest: { ...draft.rest, command: undefined } }, settings),
  ];
  const { output } = spawnSync(launcherPath(), ["--fd", "0"], {
    input: encodePlan(plan),
    env: layered(settings.env),
    stdio: ["pipe", "inherit", "inherit", "pipe"],
  });
  return Boolean(output?.[3]?.length);
}
