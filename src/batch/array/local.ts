/** Works through a run folder's shards on this machine, with the same worker and markers as under Slurm. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { eachAtOnce } from "../concurrency.js";
import { type ArrayConfig, HOPELESS } from "./config.js";
import { shardStatuses } from "./state.js";

export interface LocalOptions {
  readonly atOnce: number;
  readonly signal: AbortSignal;
  readonly onProgress: (progress: string) => void;
}

export async function runLocally(
  folder: string,
  config: ArrayConfig,
  { atOnce, signal, onProgress }: LocalOptions,
): Promise<void> {
  const open = (await shardStatuses(folder, config)).filter(({ state }) => state !== "done");
  let done = config.num_shards - open.length;
  const tell = (): void => onProgress(`${done} of ${config.num_shards} shards are done`);
  tell();
  await eachAtOnce(open, Math.min(atOnce, open.length), async ({ shard }) => {
    for (let attempt = 1; attempt <= config.max_attempts; attempt++) {
      await sleep((attempt - 1) * 1000, undefined, { signal }).catch(() => signal.throwIfAborted());
      const code = await attemptShard(folder, shard, signal);
      if (code === 0) done += 1;
      if (code === 0 || code === HOPELESS) break;
    }
    tell();
  });
}

async function attemptShard(folder: string, shard: number, signal: AbortSignal): Promise<number | null> {
  // In a process group of its own, so that all of it can be stopped.
  const child = spawn("bash", [join(folder, "worker.sh"), String(shard)], { detached: true, stdio: "ignore" });
  const stop = (): void => {
    try {
      if (child.pid) process.kill(-child.pid, "SIGTERM");
    } catch {
      // All of it has ended.
    }
  };
  signal.addEventListener("abort", stop);
  const [code] = await once(child, "exit").finally(() => signal.removeEventListener("abort", stop));
  if (code !== 0) stop();
  signal.throwIfAborted();
  return code;
}
