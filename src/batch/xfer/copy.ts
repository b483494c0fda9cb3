/** One attempt at one shard. rclone's success is not taken on trust: it passes over a listed file that it cannot find. */
import { QrmiError } from "../../core/errors.js";
import { plural } from "../../core/wording.js";
import { shardPaths } from "../array/state.js";
import { eachAtOnce } from "../concurrency.js";
import { DirectStore } from "./direct.js";
import { connectionFlags } from "./flags.js";
import { formatLocation, isOddKey, type Location, parseLocation } from "./location.js";
import { differenceOf, type Entry, entriesOf } from "./manifest-lines.js";
import { type Listed, Rclone, unlessNoBucket } from "./rclone.js";
import type { XferConfig } from "./run-folder.js";

const DIRECT_AT_ONCE = 4;
/** `status` reads progress from these lines. */
const STATS = ["--stats=15s", "--stats-one-line", "--stats-log-level=NOTICE"];

/** Gives what is wrong with the objects that another attempt would not mend, a line each. */
export async function copyShard(
  folder: string,
  config: XferConfig,
  shard: number,
  signal: AbortSignal,
  log: (text: string) => void,
): Promise<string[]> {
  const entries = [...entriesOf(shardPaths(folder, config)(shard))];
  const [source, dest] = [parseLocation(config.source, "the source"), parseLocation(config.dest, "the destination")];
  const [rclone, flags] = [new Rclone(config, signal), connectionFlags(config.rclone_flags)];
  const plain = entries.map(({ path }) => path).filter((path) => !isOddKey(path));
  const copied = new Map<string, Listed>();
  if (plain.length > 0) {
    // Two keys that differ only in how an accent is written would be taken for one.
    const chosen = ["--files-from-raw=-", "--no-traverse", "--no-unicode-normalization"];
    const args = [
      "copy",
      ...chosen,
      "--metadata",
      ...STATS,
      ...config.rclone_flags,
      "--",
      `${formatLocation(source)}/`,
      `${formatLocation(dest)}/`,
    ];
    await rclone.run("copy the shard", args, { input: plain.map((path) => `${path}\n`).join("") });
    await rclone.list(dest, flags, (object) => copied.set(object.path, object), plain).catch(unlessNoBucket);
  }

  const left = entries.filter((entry) => differenceOf(entry, copied.get(entry.path)));
  if (left.length > 0 && copied.size === 0)
    await rclone.run("make the bucket", ["mkdir", ...flags, "--", `${dest.remote}:${dest.bucket}`]).catch(() => {});
  const faults = left.length > 0 ? await copyDirectly(left, [source, dest], rclone, config.rclone_flags) : [];
  log(
    `${entries.length - faults.length} of ${plural(entries.length, "object")} are in ${config.dest}, as the manifest has them.`,
  );
  return faults;
}

async function copyDirectly(
  entries: readonly Entry[],
  ends: readonly Location[],
  rclone: Rclone,
  flags: readonly string[],
): Promise<string[]> {
  const [from, to] = await Promise.all(ends.map((each) => DirectStore.open(each, rclone, flags, process.env)));
  const keepsOthers = flags.some((flag) => /^(-u|--update|--ignore-existing|--immutable)(=true)?$/.test(flag));
  const faultOf = async (entry: Entry): Promise<string | undefined> => {
    if (!from || !to) return "is not at the destination as the manifest has it";
    const [original, copy] = await Promise.all([from.head(entry.path), to.head(entry.path)]);
    const wanted = { size: entry.size, md5: entry.md5 ?? original?.md5 ?? null };
    const difference = differenceOf(wanted, copy);
    // By its size alone, an older object would pass for this one.
    if (!difference && ((wanted.md5 && copy?.md5) || keepsOthers)) return undefined;
    const change = differenceOf(entry, original);
    if (change || !original) return `has changed since the manifest was built: at the source it ${change}`;
    if (copy && keepsOthers) return `${difference} at the destination, and --rclone-flags keep it so`;
    await from.copyTo(to, entry.path, original.raw);
    const damage = differenceOf(wanted, await to.head(entry.path));
    if (damage) throw new QrmiError("task_failed", `${JSON.stringify(entry.path)} ${damage} after it was copied.`);
    return undefined;
  };
  const faults: string[] = [];
  try {
    await eachAtOnce(entries, DIRECT_AT_ONCE, async (entry) => {
      const fault = await faultOf(entry);
      if (fault) faults.push(`${JSON.stringify(entry.path)} ${fault}.`);
    });
    return faults;
  } finally {
    await Promise.all([from?.close(), to?.close()]);
  }
}
