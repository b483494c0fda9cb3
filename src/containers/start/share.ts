/** One container for many processes that start at once, such as the tasks of a Slurm step on one node. */
import { spawnSync } from "node:child_process";
import { closeSync, fstatSync, lstatSync, openSync, rmSync, statSync, writeSync } from "node:fs";
import { join } from "node:path";
import { causeOf, QrmiError } from "../../core/errors.js";
import { sha256 } from "../../host/digest.js";
import { makeFolder } from "../../host/files.js";
import { addon, launcherPath } from "../runtime/launcher.js";
import { encodePlan, step } from "../runtime/plan.js";
import type { Settings } from "../settings.js";
import { environmentStep } from "./finish.js";
import { imageEnvironment, recordOf, variablesOf } from "./image.js";
import { enter, type Pinned, pinProcess, pinRunning } from "./join.js";
import type { Root, Sharing, StartRequest, Variables } from "./request.js";
import { RootFiles } from "./root.js";
import { type Running, runningContainers } from "./running.js";
import { type Draft, draftFrom, draftOf, planOf } from "./start.js";
import { layered } from "./variables.js";

/** The hooks ran once, for the first task, and its rank is not the others'. */
const OF_ONE_TASK = /^(SLURM_|PMIX?_|OMPI_COMM_)/;
/** As enroot's hook for PyTorch sets them. */
const RANKS: Variables = { RANK: "SLURM_PROCID", LOCAL_RANK: "SLURM_LOCALID" };

export interface Recipe {
  /** Only the first to come calls this, while the others wait. The root may be deleted once `use` is done. */
  withRoot(use: (root: Root) => Promise<void>): Promise<void>;
  /** `image` gives the image's own variables. */
  request(root: Root, image: () => Promise<Variables>): Promise<StartRequest>;
}

/** This process becomes the command. */
export async function startShared(recipe: Recipe, sharing: Sharing, settings: Settings): Promise<never> {
  return startWithin(findKeeper(sharing.key) ?? (await buildOnce(recipe, sharing, settings)), recipe, settings);
}

/** The recipe gives this command's variables and folder. The mounts are those of whoever built the container. */
export async function startWithin({ pinned, root }: Kept, recipe: Recipe, settings: Settings): Promise<never> {
  const files = new RootFiles(`/proc/self/fd/${pinned.root}`, root.kind === "host" ? "/" : (root.name ?? root.path));
  const image = async (): Promise<Variables> =>
    root.kind === "host" ? {} : variablesOf(files, recordOf(files), settings.env);
  const request = await recipe.request(root, image);
  const { variables, command = [] } = draftFrom(files, { ...request, remapRoot: pinned.isRoot }, settings).rest;
  const ownValue = (name: string): string | undefined => {
    const source = RANKS[name] ?? (OF_ONE_TASK.test(name) ? name : undefined);
    return source && (variables[source] ?? settings.env[source]);
  };
  const fromHooks: [string, string | undefined][] = JSON.parse(pinned.note ?? "[]");
  const own = Object.fromEntries(fromHooks.map(([name, value]) => [name, ownValue(name) ?? value]));
  return enter(pinned, [environmentStep(layered(variables, own)), ...command], request.before);
}

export interface Kept {
  readonly pinned: Pinned;
  readonly root: Root;
}

/** By its keeper if it has one, which knows what the hooks set. Undefined if it ends meanwhile. */
export function pinKept(running: Running): Kept | undefined {
  const { root: path, name, keeper } = running;
  const pinned = keeper === undefined ? pinRunning(running) : pinProcess(keeper, { isKeeper: true });
  const kind = statSync(path, { throwIfNoEntry: false })?.isDirectory() ? "folder" : "squashfs";
  return pinned && { pinned, root: path === "/" ? { kind: "host" } : { kind, path, name } };
}

function findKeeper(key: string): Kept | undefined {
  const found = runningContainers().find((each) => each.key === key && each.keeper);
  return found && pinKept(found);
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

async function buildOnce(recipe: Recipe, { key, ownerPid }: Sharing, settings: Settings): Promise<Kept> {
  const path = join(runtimeFolder(settings), `${sha256(key)}.lock`);
  const lock = openSync(path, "a+", 0o600);
  const failure = new QrmiError("containers_unavailable", "the container that this node's tasks share did not start.");
  try {
    // The file's size tells those who wait of a failure, which each would otherwise take its own time to repeat.
    const sizeBefore = fstatSync(lock).size;
    addon().lock(lock);
    const built = findKeeper(key);
    if (built) return built;
    if (fstatSync(lock).size > sizeBefore) throw failure;
    try {
      await recipe.withRoot(async (root) => {
        const request = await recipe.request(root, () => imageEnvironment(root, settings));
        if (!startKeeper(await draftOf(request, settings, key), ownerPid, settings)) throw failure;
      });
    } catch (error) {
      writeSync(lock, "failed\n");
      throw error;
    }
    const kept = findKeeper(key);
    if (!kept) throw failure;
    return kept;
  } finally {
    // Whoever comes later finds the keeper, and needs no lock.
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
  const { descriptors = [] } = draft.opening();
  const stdio: ("pipe" | "inherit" | "ignore" | number)[] = ["pipe", "inherit", "inherit", "pipe"];
  for (const fd of descriptors) stdio[fd] = fd;
  const { output } = spawnSync(launcherPath(), ["--fd", "0"], {
    input: encodePlan(plan),
    env: layered(settings.env),
    stdio: Array.from(stdio, (each) => each ?? "ignore"),
  });
  for (const fd of descriptors) closeSync(fd);
  return Boolean(output?.[3]?.length);
}
