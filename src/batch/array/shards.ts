/** Splits a manifest's lines into shard files. It reads the manifest twice, and keeps only each line's size. */
import { createHash } from "node:crypto";
import { appendFileSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { QrmiError } from "../../core/errors.js";
import { makeFolder } from "../../host/files.js";
import { draftOf, replaceFile, writing } from "../../host/replace.js";
import { type Line, linesOf } from "../lines.js";
import { readStored, storedText } from "../stored.js";
import { balance } from "./balance.js";

const MAX_SHARDS = 100_000;
const META = "shards.meta.json";
const BUFFERED_BYTES = 32 << 20;

const amount = z.number().min(0);
const SHARDING = z.object({
  /** Changes with the manifest and with the way that it is split, and so tells which markers count. */
  plan: z.string(),
  manifest_sha256: z.string(),
  num_shards: z.int().min(1),
  unit: z.enum(["bytes", "seconds"]),
  count: amount,
  size: amount,
  shards: z.array(z.object({ file: z.string(), count: amount, size: amount, file_bytes: amount })),
});
export type Sharding = z.output<typeof SHARDING>;

export interface Measure {
  readonly unit: Sharding["unit"];
  /** Throws for a line that is wrong. */
  sizeOf(line: Line): number;
}

export const shardFile = (shard: number): string => `shard_${String(shard).padStart(6, "0")}.jsonl`;

export const readSharding = (folder: string): Sharding | undefined => readStored(join(folder, META), SHARDING);

/** A crash can leave a file empty or cut short, and such a shard would be done at once. */
export const isIntact = (folder: string, { file, file_bytes }: Sharding["shards"][number]): boolean =>
  statSync(join(folder, file), { throwIfNoEntry: false })?.size === file_bytes;

export function digestOf(manifest: string): string {
  const hash = createHash("sha256");
  for (const { bytes } of linesOf(manifest)) hash.update(bytes).update(NEWLINE);
  return hash.digest("hex");
}

/** `howMany` gives the number of shards for a number of lines. `beforeChange` may refuse to have others replaced. */
export async function writeShards(
  manifest: string,
  folder: string,
  measure: Measure,
  howMany: (lines: number) => number,
  beforeChange: () => Promise<void> = async () => {},
): Promise<Sharding> {
  const { sizes, digest } = measureLines(manifest, measure);
  const count = howMany(sizes.length);
  if (count > MAX_SHARDS) throw new QrmiError("invalid_input", `there can be ${MAX_SHARDS} shards at most.`);
  const known = readSharding(folder);
  const isSame = known?.manifest_sha256 === digest && known.num_shards === count;
  if (isSame && known.shards.every((shard) => isIntact(folder, shard))) return known;
  if (known && !isSame) await beforeChange();

  const shardOf = balance(sizes, count);
  const shards = Array.from({ length: count }, (_, shard) => ({
    file: shardFile(shard),
    count: 0,
    size: 0,
    file_bytes: 0,
  }));
  for (const [item, shard] of shardOf.entries()) {
    const entry = shards[shard] as Sharding["shards"][number];
    entry.count += 1;
    entry.size += sizes[item] as number;
  }
  const plan = createHash("sha256").update(`${digest} ${count}`).update(shardOf).digest("hex");
  const size = shards.reduce((sum, shard) => sum + shard.size, 0);
  const sharding = {
    plan,
    manifest_sha256: digest,
    num_shards: count,
    unit: measure.unit,
    count: sizes.length,
    size,
    shards,
  };

  const draft = draftOf(join(folder, "shards"));
  writing(folder, () => {
    makeFolder(draft);
    try {
      if (distribute(manifest, draft, shardOf, count) !== digest)
        throw new QrmiError("conflict", `${manifest} changed while it was read.`);
      for (const shard of shards) shard.file_bytes = statSync(join(draft, shard.file)).size;
      if (!isSame) rmSync(join(folder, META), { force: true });
      const isLeftOver = (name: string): boolean => Number(/^shard_(\d{6})\.jsonl$/.exec(name)?.[1]) >= count;
      for (const name of readdirSync(folder).filter(isLeftOver)) rmSync(join(folder, name), { force: true });
      for (const { file } of shards) renameSync(join(draft, file), join(folder, file));
    } finally {
      rmSync(draft, { recursive: true, force: true });
    }
  });
  replaceFile(join(folder, META), storedText(sharding));
  return sharding;
}

function measureLines(manifest: string, measure: Measure): { sizes: Float64Array; digest: string } {
  const hash = createHash("sha256");
  let [sizes, count] = [new Float64Array(1024), 0];
  for (const line of linesOf(manifest)) {
    if (count === sizes.length) {
      const larger = new Float64Array(2 * count);
      larger.set(sizes);
      sizes = larger;
    }
    // The sum turns -0 into 0.
    sizes[count++] = measure.sizeOf(line) + 0;
    hash.update(line.bytes).update(NEWLINE);
  }
  if (count === 0) throw new QrmiError("invalid_input", `${manifest} is empty.`);
  return { sizes: sizes.subarray(0, count), digest: hash.digest("hex") };
}

const NEWLINE = Buffer.from("\n");

/** Each shard has a part of one buffer, so neither memory nor open files grow with their number. Gives the digest. */
function distribute(manifest: string, folder: string, shardOf: Uint32Array, count: number): string {
  const room = Math.min(Math.floor(BUFFERED_BYTES / count), 1 << 18);
  const [buffer, used, hash] = [Buffer.allocUnsafe(room * count), new Uint32Array(count), createHash("sha256")];
  const flush = (shard: number, ...more: Buffer[]): void => {
    const held = buffer.subarray(shard * room, shard * room + (used[shard] as number));
    appendFileSync(join(folder, shardFile(shard)), more.length > 0 ? Buffer.concat([held, ...more]) : held);
    used[shard] = 0;
  };
  let item = 0;
  for (const { bytes } of linesOf(manifest)) {
    const shard = shardOf[item++] ?? 0;
    hash.update(bytes).update(NEWLINE);
    if ((used[shard] as number) + bytes.length >= room) flush(shard);
    if (bytes.length >= room) flush(shard, bytes, NEWLINE);
    else {
      const at = shard * room + (used[shard] as number);
      buffer[at + bytes.copy(buffer, at)] = 10;
      (used[shard] as number) += bytes.length + 1;
    }
  }
  for (let shard = 0; shard < count; shard++) flush(shard);
  return hash.digest("hex");
}
