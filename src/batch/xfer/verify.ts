/** Checks a copy against its manifest, from one listing of the destination. */
import { join } from "node:path";
import { currentSharding, shardPaths } from "../array/state.js";
import { eachAtOnce } from "../concurrency.js";
import { linesOf } from "../lines.js";
import { DirectStore } from "./direct.js";
import { connectionFlags } from "./flags.js";
import { isOddKey, parseLocation } from "./location.js";
import { differenceOf, entriesOf } from "./manifest-lines.js";
import { Rclone, unlessNoBucket } from "./rclone.js";
import { requireOwnManifest, type XferConfig } from "./run-folder.js";
import { withSorted } from "./sorted.js";

export interface Difference {
  readonly path: string;
  readonly shard: number;
  readonly difference: string;
}

export interface Verdict {
  readonly objects: number;
  readonly bytes: number;
  /** Those whose MD5 both stores told. The others were compared by size. */
  readonly by_md5: number;
  readonly differing: number;
}

/** The copy's row sorts before the manifest's, as its shard is -1. */
type Row = [path: string, shard: number, size: number, md5: string | null];

export async function verifyCopy(
  folder: string,
  config: XferConfig,
  signal: AbortSignal,
  onDifference: (found: Difference) => void,
): Promise<Verdict> {
  const [sharding, pathOf] = [currentSharding(folder, config), shardPaths(folder, config)];
  requireOwnManifest(folder, sharding);
  const { shards, count: objects, size: bytes } = sharding;
  const [rclone, flags] = [new Rclone(config, signal), connectionFlags(config.rclone_flags)];
  const dest = parseLocation(config.dest, "the destination");
  const verdict = { objects, bytes, by_md5: 0, differing: 0 };

  const fill = async (add: (line: string) => void): Promise<void> => {
    const put = (...row: Row): void => add(JSON.stringify(row));
    const odd: string[] = [];
    for (const shard of shards.keys()) {
      for (const { path, size, md5 } of entriesOf(pathOf(shard))) {
        put(path, shard, size, md5 ?? null);
        if (isOddKey(path)) odd.push(path);
      }
    }
    await rclone
      .list(dest, flags, ({ path, size, md5 }) => isOddKey(path) || put(path, -1, size, md5))
      .catch(unlessNoBucket);
    const store = odd.length > 0 ? await DirectStore.open(dest, rclone, flags, process.env) : undefined;
    await eachAtOnce(odd, 16, async (path) => {
      const found = await store?.head(path);
      if (found) put(path, -1, found.size, found.md5);
    }).finally(() => store?.close());
  };

  await withSorted(join(folder, "listing"), fill, (sorted) => {
    let copy: { path: string; size: number; md5: string | null } | undefined;
    for (const line of linesOf(sorted)) {
      const [path, shard, size, md5]: Row = JSON.parse(line.bytes.toString());
      if (shard < 0) copy = { path, size, md5 };
      if (shard < 0) continue;
      const found = copy?.path === path ? copy : undefined;
      const difference = differenceOf({ size, md5 }, found);
      if (md5 && found?.md5) verdict.by_md5 += 1;
      if (!difference) continue;
      verdict.differing += 1;
      onDifference({ path, shard, difference });
    }
  });
  return verdict;
}
