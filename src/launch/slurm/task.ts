/** One task of a Slurm step, on its way into the container that it shares with the node's others. */
import { constants } from "node:fs";
import { imageOf } from "../../containers/edf/definition.js";
import { newest, readyRoot, withImageRoot } from "../../containers/edf/image-source.js";
import { step } from "../../containers/runtime/plan.js";
import type { Settings } from "../../containers/settings.js";
import type { Pinned } from "../../containers/start/join.js";
import { type Additions, bindMount, overridden } from "../../containers/start/request.js";
import { type Recipe, startShared, startWithin } from "../../containers/start/share.js";
import { venvAdditions } from "../../containers/venv/use.js";
import { mayAccess } from "../../host/programs.js";
import { type Completion, recipeFor, type WithWork } from "../environment.js";
import type { Wish } from "./carried.js";
import { checkSave, pinNamed, removeStored, savesHere, storedName, storedRoot } from "./stored.js";

/** An image seldom has the host's locales. */
const LOCALE = { LANG: undefined, LANGUAGE: undefined, LC_ALL: undefined };

export interface SlurmTask {
  /** "JOB.STEP", or "JOB.batch". */
  readonly step: string;
  readonly slurmstepd: number;
  readonly command: readonly string[];
  readonly openFiles: number | undefined;
  /** What the task runs when it has ended, to save the container. */
  readonly saver: readonly string[];
}

export interface Reporter {
  readonly withWork: WithWork;
  readonly warn: (text: string) => void;
}

/** This process becomes the task's command. */
export async function startTask(wish: Wish, task: SlurmTask, settings: Settings, reporter: Reporter): Promise<never> {
  const key = `slurm ${task.slurmstepd} ${task.step}`;
  const isFirst = !Number(settings.env.SLURM_LOCALID);
  const additions: Additions[] = wish.venv ? [venvAdditions(wish.venv)] : [];
  if (savesHere(wish, settings)) checkSave(wish);
  const saves = savesHere(wish, settings) && isFirst;
  const recipe = recipeFor(
    wish.definition,
    completion(wish, task, saves, settings),
    settings,
    reporter.withWork,
    additions,
  );

  const running = pinNamed(wish, key, settings);
  if (running) {
    const unmet = isFirst ? unmetIn(running.pinned, wish) : [];
    if (unmet.length > 0)
      reporter.warn(
        `${wish.named?.name} is running, and stays as it is. This step does not get its ${unmet.join(" or ")}.`,
      );
    return startWithin(running, recipe, settings);
  }
  const withRoot: Recipe["withRoot"] = async (use) => {
    const name = storedName(wish, task.step, settings);
    if (name) {
      return use(await reporter.withWork((work) => storedRoot(wish, name, work))).catch(async (error: unknown) => {
        if (!wish.named) await removeStored(name, settings);
        throw error;
      });
    }
    const source = wish.followsTag ? imageOf(wish.definition, settings.env) : undefined;
    if (!source || readyRoot(source)) return recipe.withRoot(use);
    return reporter.withWork(async (work) => withImageRoot(await newest(source, work), work, use));
  };
  return startShared({ ...recipe, withRoot }, { key, ownerPid: task.slurmstepd }, settings);
}

function completion(wish: Wish, task: SlurmTask, saves: boolean, { env }: Settings): Completion {
  const { command, openFiles } = task;
  const { mountHome, remapRoot, namespaces } = wish;
  const kept = Object.fromEntries(wish.kept.flatMap((name) => (name in env ? [[name, env[name]]] : [])));
  const saving = [
    step("remember-proc", [], "cannot open /proc"),
    step("afterwards", task.saver, "cannot start the task"),
  ];
  return (request) => {
    // Slurm keeps a batch script in its own spool folder.
    const script = task.step.endsWith(".batch") && request.root.kind !== "host" ? command[0] : undefined;
    return overridden(
      { ...request, writable: wish.writable, inherited: { ...request.inherited, ...(wish.isPyxis && LOCALE) } },
      {
        command,
        openFiles,
        mountHome,
        remapRoot,
        namespaces,
        env: kept,
        pmi: true,
        mounts: script ? [bindMount(script, script, ["ro"], "the batch script")] : [],
        before: saves ? saving : [],
      },
    );
  };
}

/** What a step asks for that a container which is running cannot be given. */
function unmetIn({ root, isRoot }: Pinned, wish: Wish): string[] {
  const isWritable = mayAccess(`/proc/self/fd/${root}`, constants.W_OK);
  const wanted = {
    mounts: wish.definition.mounts.length > 0 || wish.venv || wish.mountHome,
    namespaces: wish.namespaces.length > 0,
    "choice of user": (wish.remapRoot ?? isRoot) !== isRoot,
    [isWritable ? "read-only root" : "writable root"]: (wish.writable ?? isWritable) !== isWritable,
  };
  return Object.keys(wanted).filter((name) => wanted[name]);
}
