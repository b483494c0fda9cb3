/** One task of a Slurm step, on its way into the container that it shares with the node's others. */
import { imageOf } from "../../containers/edf/definition.js";
import { newest, readyRoot, withImageRoot } from "../../containers/edf/image-source.js";
import { step } from "../../containers/runtime/plan.js";
import type { Settings } from "../../containers/settings.js";
import { joinContainer, type Pinned } from "../../containers/start/join.js";
import { type Additions, bindMount, type Changes, overridden, type Root } from "../../containers/start/request.js";
import { type Recipe, startShared } from "../../containers/start/share.js";
import { venvAdditions } from "../../containers/venv/use.js";
import { type Completion, recipeFor, type WithWork } from "../environment.js";
import type { Wish } from "./carried.js";
import { checkSave, pinNamed, savesHere, storedName, storedRoot } from "./stored.js";

/** An image seldom has the host's locales. */
const LOCALE = { LANG: undefined, LANGUAGE: undefined, LC_ALL: undefined };
const OF_ONE_STEP = /^(SLURM|PMIX?|QRMI)_/;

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
    if (isFirst && (wish.definition.mounts.length > 0 || wish.venv))
      reporter.warn(`${wish.named?.name} is running, so this step has its mounts, and not those that it asked for.`);
    return join(running, recipe, settings);
  }
  const withRoot: Recipe["withRoot"] = async (use) => {
    const name = storedName(wish, task.step, settings);
    if (name) return use(await reporter.withWork((work) => storedRoot(wish, name, work)));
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

/** The container's variables stay, but for those of the step that started it. */
async function join(pinned: Pinned, recipe: Recipe, { env }: Settings): Promise<never> {
  const root: Root = { kind: "folder", path: `/proc/${pinned.pid}/root` };
  const request = await recipe.request(root, async () => pinned.variables);
  const names = Object.keys({ ...pinned.variables, ...env }).filter((name) => OF_ONE_STEP.test(name));
  const own: Changes = Object.fromEntries(names.map((name) => [name, env[name]]));
  return joinContainer(pinned, { ...request, env: { ...own, ...request.env } });
}
