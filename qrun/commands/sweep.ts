import { join } from "node:path";
import { HOPELESS, MANIFEST, runFolder } from "../../src/batch/array/config.js";
import { shardStatuses } from "../../src/batch/array/state.js";
import { entriesOf, isDone, storedError, sweepConfig } from "../../src/batch/sweep/folder.js";
import { planSweep, type SweepOptions } from "../../src/batch/sweep/plan.js";
import { isLasting, workShard } from "../../src/batch/sweep/work.js";
import { QrmiError } from "../../src/core/errors.js";
import { plural } from "../../src/core/wording.js";
import { dropPlot } from "../../src/result/plot-file.js";
import { cancelShards, submitShards, workHere } from "../array.js";
import { withClient } from "../client.js";
import { EXIT } from "../exit.js";
import { type JsonOption, notice, print, printJson } from "../terminal/print.js";
import { describeShards, overallState, someOf } from "../terminal/shards.js";

export async function run(
  input: string,
  path: string,
  options: SweepOptions & { local?: boolean; dryRun?: boolean },
): Promise<void> {
  const { folder, config } = await withClient("sweep", (client) => planSweep(input, path, options, client, notice));
  dropPlot(folder);
  const qpus = config.qpus.filter(({ first, last }) => first <= last);
  print(`${plural(config.num_shards, "shard")} for ${qpus.map(({ name }) => name).join(", ")}, in ${folder}`);
  if (options.dryRun) return print(`Nothing was submitted. ${join(folder, "submit.sh")} does that.`);
  if (!options.local) return submitShards(folder);
  await workHere(
    folder,
    config,
    qpus.reduce((sum, { lanes }) => sum + (config.array_concurrency ?? lanes), 0),
  );
  if ((await status(folder, {})) !== "done") process.exitCode = EXIT.failed;
}

export async function status(path: string, { json }: JsonOption): Promise<string> {
  const folder = runFolder(path);
  const shards = await shardStatuses(folder, sweepConfig(folder));
  const entries = entriesOf(join(folder, MANIFEST));
  const open = entries.filter((entry) => !isDone(folder, entry));
  const errors = open
    .map((entry) => ({ name: entry.name, error: storedError(folder, entry) }))
    .filter(({ error }) => error);
  const [state, done] = [overallState(shards), entries.length - open.length];
  if (json) printJson({ state, payloads: entries.length, done, errors, shards });
  else {
    const lines = someOf(errors.map(({ name, error }) => `${name}: ${error}`));
    print(
      [`${done} of ${plural(entries.length, "payload")} have a result`, ...lines, describeShards(shards)].join("\n"),
    );
  }
  return state;
}

export async function cancel(path: string): Promise<void> {
  sweepConfig(path);
  if ((await cancelShards(runFolder(path))) > 0)
    notice(
      "tasks that have reached a QPU run on, for the next run to fetch. `qrun tasks` shows them, and `qrun cancel` stops one.",
    );
}

export async function work(folder: string, shard: number): Promise<void> {
  const failures = await withClient("sweep", (client) =>
    workShard(folder, sweepConfig(folder), shard, client, notice),
  ).catch((error: unknown) => {
    if (!(error instanceof QrmiError)) throw error;
    notice(`the shard stops here: ${error.message}`);
    return [error];
  });
  if (failures.length > 0) process.exitCode = failures.every(isLasting) ? HOPELESS : EXIT.failed;
}
