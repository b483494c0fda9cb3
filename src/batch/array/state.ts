/** How far an array has come, from its markers and Slurm's queue; and submitting and cancelling it. */
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { writing } from "../../host/replace.js";
import { ask } from "../login.js";
import { parseSnapshot, READ_STATE, type Snapshot } from "../queue.js";
import { renderScript, word } from "../script.js";
import { type ArrayConfig, type Kind, SHARDS } from "./config.js";
import { isIntact, readSharding, type Sharding, shardFile } from "./shards.js";

export const SHARD_STATES = ["done", "running", "queued", "failed", "not started"] as const;

export interface ShardStatus {
  readonly shard: number;
  readonly state: (typeof SHARD_STATES)[number];
  readonly count: number;
  readonly size: number;
  readonly attempts: number;
  /** As squeue writes it, while it is in the queue. */
  readonly job: string | null;
  /** Of its last attempt. */
  readonly log: string | null;
}

/** A worker outside Slurm shows only by its lock. */
const READ_LOCKS = `for qrmi_each in state/shard_*.lock; do
  [[ -e $qrmi_each && ! -e \${qrmi_each%.lock}.done && ! -e \${qrmi_each%.lock}.fail ]] || continue
  flock --nonblock --conflict-exit-code=75 "$qrmi_each" true 2>/dev/null
  (($? != 75)) || echo "locked|\${qrmi_each//[^0-9]/}"
done`;

const inFolder = (folder: string, ...code: string[]): string =>
  [renderScript({ about: "Reads or changes a run's state.", folder }), ...code].join("\n");

async function snapshotOf(folder: string): Promise<Snapshot> {
  return parseSnapshot(await ask({}, inFolder(folder, READ_LOCKS, READ_STATE), "read the run's state"));
}

/** The shards, if they are those that the scripts were rendered for. */
export function currentSharding(folder: string, config: ArrayConfig): Sharding {
  const sharding = readSharding(join(folder, SHARDS));
  if (sharding?.plan === config.plan) return sharding;
  const again = config.kind === "xfer" ? "`qrun xfer slurm render`" : "`qrun sweep`";
  throw new QrmiError(
    "conflict",
    `the shards of ${folder} have changed since its scripts were written. Run ${again} again.`,
  );
}

/** Gives a shard's file, if that is as it was written. */
export function shardPaths(folder: string, config: ArrayConfig): (shard: number) => string {
  const { shards } = currentSharding(folder, config);
  return (shard) => {
    const [found, path] = [shards[shard], join(folder, SHARDS, shardFile(shard))];
    if (found && isIntact(join(folder, SHARDS), found)) return path;
    const again = config.kind === "xfer" ? "`qrun xfer run`" : "`qrun sweep`";
    throw new QrmiError("invalid_input", `${path} is missing or has been changed. ${again} writes it again.`);
  };
}

export async function shardStatuses(folder: string, config: ArrayConfig): Promise<ShardStatus[]> {
  const { shards } = currentSharding(folder, config);
  const { live, files, rows } = await snapshotOf(folder);
  const offsetOf = (id: string): number => Number(files.get(`${id}.jobs`)?.[0]?.split(" ")[1] ?? 0);
  const jobs = new Map(live.map((job) => [(job.index ?? 0) + offsetOf(job.id), job]));
  const locked = new Set(rows("locked").map(([shard]) => Number(shard)));
  return shards.map(({ count, size }, shard) => {
    const [job, attempts] = [jobs.get(shard), Number(files.get(`shard_${shard}.attempt`)?.[0]) || 0];
    let state: ShardStatus["state"] = attempts > 0 || files.has(`shard_${shard}.fail`) ? "failed" : "not started";
    if (job) state = "queued";
    if (locked.has(shard) || job?.state === "RUNNING") state = "running";
    if (files.has(`shard_${shard}.done`)) state = "done";
    const log = attempts > 0 ? logOf(folder, shard, attempts) : null;
    return { shard, state, count, size, attempts, job: job ? `${job.id}_${job.index}` : null, log };
  });
}

export const logOf = (folder: string, shard: number, attempt: number): string =>
  join(folder, "logs", `shard_${shard}_attempt_${attempt}.log`);

/** So that they run again. */
export function reopenShards(folder: string, shards: Iterable<number>): void {
  const state = join(folder, "state");
  for (const shard of shards) writing(state, () => rmSync(join(state, `shard_${shard}.done`), { force: true }));
}

/** Throws while any shard is at work or in the queue. */
export async function requireIdle(folder: string, kind: Kind): Promise<void> {
  if (!existsSync(join(folder, "state"))) return;
  const { live, rows } = await snapshotOf(folder);
  if (live.length + rows("locked").length === 0) return;
  const advice = `Wait for them, or use \`qrun ${kind} cancel\` first.`;
  throw new QrmiError(
    "conflict",
    `this would change the shards of ${folder}, and some are running or queued. ${advice}`,
  );
}

/** What submit.sh says. */
export async function submitArray(folder: string): Promise<string> {
  return (await ask({}, `bash ${word(join(folder, "submit.sh"))}`, "submit the array")).trimEnd();
}

/** Gives the number of shards that were running or queued. */
export async function cancelArray(folder: string): Promise<number> {
  return parseSnapshot(await ask({}, inFolder(folder, READ_STATE, "qrmi_cancel state/*.jobs"), "cancel the array")).live
    .length;
}
