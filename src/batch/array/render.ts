/** Writes the scripts of a job array into its run folder. */
import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { makeFolder } from "../../host/files.js";
import { QRUN_MAIN } from "../../host/package.js";
import { replaceFile, writing } from "../../host/replace.js";
import { type Directives, renderScript, words } from "../script.js";
import { storedText } from "../stored.js";
import { type ArrayConfig, CONFIG, HOPELESS, SCRIPTS } from "./config.js";
import { requireIdle } from "./state.js";

/** Shards that are submitted together, since all tasks of an array have the same options. */
export interface Group {
  readonly first: number;
  readonly last: number;
  readonly atOnce: number;
  readonly qpu?: string;
}

export const OWN_QRUN = [process.execPath, QRUN_MAIN];

/** `config` may have more than an array's own settings, for its worker. */
export async function renderArray(
  folder: string,
  config: ArrayConfig,
  groups: readonly Group[],
  more: Directives = [],
): Promise<void> {
  const scripts = arrayScripts(folder, config, groups, more);
  const taken = SCRIPTS.map((name) => join(folder, name)).find((path) => existsSync(path));
  if (taken && !existsSync(join(folder, CONFIG)))
    throw new QrmiError("conflict", `${taken} exists, and would be replaced. Move it, or name another run folder.`);
  writing(folder, () => {
    for (const name of ["logs", "state"]) makeFolder(join(folder, name));
  });
  await forgetOtherPlan(folder, config);
  replaceFile(join(folder, CONFIG), storedText(config));
  for (const [name, text] of Object.entries(scripts)) replaceFile(join(folder, name), text, 0o777);
}

function arrayScripts(
  folder: string,
  config: ArrayConfig,
  groups: readonly Group[],
  more: Directives,
): Record<(typeof SCRIPTS)[number], string> {
  const { kind, plan, num_shards: shards } = config;
  const [{ first, last, atOnce, qpu }] = groups as [Group];
  const calls = groups.map((each) => {
    const options = each.qpu === undefined ? [] : [`--qpu=${each.qpu}`];
    return `  qrmi_group ${each.first} ${each.last} ${each.atOnce} ${words(options)}`.trimEnd();
  });
  return {
    "worker.sh": renderScript({
      about: "Makes one attempt at one shard: worker.sh SHARD.",
      folder,
      settings: { plan, shards, hopeless: HOPELESS, command: [...OWN_QRUN, kind, "work", folder] },
      parts: ["array-worker"],
    }),
    "sbatch_array.sh": renderScript({
      about: "Runs worker.sh as a task of an array, and requeues it if that fails.",
      directives: [
        ["job-name", config.job_name],
        ["array", `${first}-${last}%${atOnce}`],
        ["time", config.time_limit],
        ["partition", config.partition],
        ["account", config.account],
        ["qos", config.qos],
        ["cpus-per-task", config.cpus_per_task],
        ["mem", config.mem],
        ["qpu", qpu],
        ...more,
        ["requeue", true],
      ],
      folder,
      log: "logs/slurm-%A_%a.out",
      settings: { max_attempts: config.max_attempts, hopeless: HOPELESS },
      parts: ["array-task"],
    }),
    "submit.sh": renderScript({
      about: "Submits the shards that are neither done nor in the queue. It is always safe to run.",
      folder,
      settings: { plan, shards },
      code: [["qrmi_groups() {", ...calls, "}"].join("\n")],
      parts: ["array-submit"],
    }),
  };
}

/** A marker of other shards would have one of these skipped. */
async function forgetOtherPlan(folder: string, config: ArrayConfig): Promise<void> {
  const [state, path] = [join(folder, "state"), join(folder, "state", "plan")];
  const earlier = existsSync(path) ? readFileSync(path, "utf8").trim() : undefined;
  if (earlier === config.plan) return;
  if (earlier !== undefined) {
    await requireIdle(folder, config.kind);
    const markers = readdirSync(state).filter((name) => name.startsWith("shard_"));
    writing(state, () => markers.map((name) => rmSync(join(state, name), { force: true })));
  }
  replaceFile(path, `${config.plan}\n`);
}
