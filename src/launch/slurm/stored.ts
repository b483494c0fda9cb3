/** `--container-name` and `--container-save`: a step's container in the user's store, under the name that pyxis gives it. */
import { constants } from "node:fs";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { imageOf } from "../../containers/edf/definition.js";
import { readyRoot, withImageRoot } from "../../containers/edf/image-source.js";
import type { Work } from "../../containers/image/work.js";
import type { Settings } from "../../containers/settings.js";
import type { ImageRoot } from "../../containers/start/root.js";
import { otherProcessFolders, processAt, runningContainers } from "../../containers/start/running.js";
import { type Kept, pinKept } from "../../containers/start/share.js";
import { openCatalogue } from "../../containers/store/catalogue.js";
import { codeOf, QrmiError } from "../../core/errors.js";
import { mayAccess } from "../../host/programs.js";
import type { Wish } from "./carried.js";

/** Only a step's first node saves, as all would write the same file. */
export const savesHere = ({ save }: Wish, { env }: Settings): boolean => Boolean(save) && !Number(env.SLURM_NODEID);

/** Undefined for a step that runs straight from its image. */
export function storedName(wish: Wish, step: string, settings: Settings): string | undefined {
  if (wish.named) return `pyxis_${wish.named.name}`;
  return savesHere(wish, settings) ? `pyxis_${step}` : undefined;
}

/** The named container, if another step runs it and this one is to join that. `key` is this step's own. */
export function pinNamed({ named }: Wish, key: string, settings: Settings): Kept | undefined {
  if (named?.mode !== "auto" && named?.mode !== "exec") return undefined;
  const root = openCatalogue(settings).rootOf(`pyxis_${named.name}`);
  const all = runningContainers();
  if (all.some((each) => each.key === key)) return undefined;
  for (const running of all.filter((each) => each.root === root)) {
    const kept = pinKept(running);
    if (kept) return kept;
  }
  if (named.mode === "auto") return undefined;
  throw new QrmiError("invalid_input", `--container-name=${named.name}:exec needs it to be running on this node.`);
}

export function checkSave({ save }: Wish): void {
  if (save && !mayAccess(dirname(save), constants.W_OK))
    throw new QrmiError("invalid_input", `--container-save: you cannot write to ${dirname(save)}.`);
}

/** Makes the container, unless it is there. */
export async function storedRoot(wish: Wish, name: string, work: Work): Promise<ImageRoot> {
  const store = openCatalogue(work.settings);
  const flag = `--container-name=${wish.named?.name}`;
  const source = imageOf(wish.definition, work.settings.env);
  const isThere = store.rootOf(name) !== undefined;
  // Nodes that share a store would each find the first one's.
  if (isThere && wish.named?.mode === "create" && !Number(work.settings.env.SLURM_NODEID))
    throw new QrmiError("conflict", `${flag}:create asks for a new container, and ${name} exists.`);
  if (!isThere || !wish.named) {
    if (!source)
      throw new QrmiError("invalid_input", `${flag}: there is no such container yet. Add --container-image.`);
    const ready = readyRoot(source);
    if (ready?.kind === "folder")
      throw new QrmiError("invalid_input", `${ready.path} is a folder, and only an image can be named or saved.`);
    const options = { name, force: !wish.named };
    const { createContainer } = await import("../../containers/store/create.js");
    const making =
      wish.followsTag && !ready
        ? (await import("../../containers/store/load.js")).loadImage(source.name, options, work)
        : withImageRoot(source, work, ({ path }) => createContainer(path, options, work));
    await making.catch((error: unknown) => {
      if (codeOf(error) !== "conflict") throw error;
    });
  }
  return { kind: "folder", path: store.require(name), name };
}

/** Runs under the node's first task, once that has ended. The others are children of the same `slurmstepd`. */
export async function saveAfterTasks(wish: Wish, name: string, slurmstepd: number, work: Work): Promise<void> {
  const isOtherTask = (folder: string): boolean => {
    const found = processAt(folder);
    return found?.parent === slurmstepd && found.pid !== process.ppid && found.state !== "Z";
  };
  while (otherProcessFolders().some(isOtherTask)) await sleep(100, undefined, { signal: work.signal });
  const { exportContainer } = await import("../../containers/store/export.js");
  try {
    await exportContainer(name, { output: wish.save, force: true }, work);
  } catch (error) {
    if (!(error instanceof QrmiError)) throw error;
    throw new QrmiError(error.code, `--container-save: ${error.message} The container is kept as ${name}.`);
  }
  if (!wish.named) await removeStored(name, work.settings);
}

export async function removeStored(name: string, settings: Settings): Promise<void> {
  await (await import("../../containers/store/remove.js")).removeContainers([name], settings);
}
