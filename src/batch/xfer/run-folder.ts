/** The run folder of a transfer: its settings, and the steps that fill it. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { QrmiError } from "../../core/errors.js";
import {
  ARRAY_CONFIG,
  type ArrayOptions,
  arraySettings,
  MANIFEST,
  readConfig,
  requireConfig,
  SHARDS,
} from "../array/config.js";
import { renderArray } from "../array/render.js";
import { digestOf, readSharding, type Sharding, writeShards } from "../array/shards.js";
import { requireIdle } from "../array/state.js";
import { copyFlags } from "./flags.js";
import { byBytes, firstEntry } from "./manifest-lines.js";
import { type RcloneOptions, rcloneSetup } from "./rclone.js";

const DEFAULTS = { job_name: "xfer", cpus_per_task: 2, max_attempts: 5 };
const DEFAULT_SHARDS = 256;
const DEFAULT_AT_ONCE = 32;
const DEFAULT_FLAGS = ["--transfers=16", "--checkers=32"];

const XFER_CONFIG = ARRAY_CONFIG.extend({
  source: z.string(),
  dest: z.string(),
  rclone_image: z.string().nullable(),
  rclone_config: z.string().nullable(),
  rclone_flags: z.array(z.string()),
});
export type XferConfig = z.output<typeof XFER_CONFIG>;

export interface RenderOptions extends ArrayOptions, RcloneOptions {
  readonly rcloneFlags?: string;
}

export const earlierConfig = (folder: string): XferConfig | undefined => readConfig(folder, "xfer", XFER_CONFIG);
export const xferConfig = (folder: string): XferConfig => requireConfig(folder, "xfer", XFER_CONFIG);

export function shardManifest(
  manifest: string,
  folder: string,
  count: number | undefined,
  beforeChange?: () => Promise<void>,
): Promise<Sharding> {
  return writeShards(
    manifest,
    folder,
    byBytes(manifest),
    (lines) => count ?? Math.min(lines, DEFAULT_SHARDS),
    beforeChange,
  );
}

export function shardRun(folder: string, count: number | undefined): Promise<Sharding> {
  const shards = join(folder, SHARDS);
  return shardManifest(join(folder, MANIFEST), shards, count ?? readSharding(shards)?.num_shards, () =>
    requireIdle(folder, "xfer"),
  );
}

/** A manifest that was built elsewhere need not be in the folder. One that is there must be the shards' own. */
export function requireOwnManifest(folder: string, { manifest_sha256 }: Sharding): void {
  const manifest = join(folder, MANIFEST);
  if (existsSync(manifest) && digestOf(manifest) !== manifest_sha256)
    throw new QrmiError(
      "conflict",
      `the shards are of another manifest than ${manifest}. \`qrun xfer run\` splits it anew.`,
    );
}

export async function renderXfer(folder: string, options: RenderOptions): Promise<XferConfig> {
  const earlier = earlierConfig(folder);
  const shards = join(folder, SHARDS);
  const sharding =
    readSharding(shards) ?? (existsSync(join(folder, MANIFEST)) && (await shardRun(folder, options.numShards)));
  if (!sharding)
    throw new QrmiError(
      "invalid_input",
      `${folder} has neither ${MANIFEST} nor ${SHARDS}/. \`qrun xfer manifest build\` comes first.`,
    );
  requireOwnManifest(folder, sharding);
  const { plan, num_shards } = sharding;
  if ((options.numShards ?? num_shards) !== num_shards)
    throw new QrmiError("invalid_input", `--num-shards is ${options.numShards}, and ${shards} has ${num_shards}.`);
  const { source, dest } = firstEntry(join(shards, sharding.shards.find(({ count }) => count > 0)?.file ?? ""));
  const config: XferConfig = {
    kind: "xfer",
    source,
    dest,
    plan,
    num_shards,
    ...arraySettings(options, earlier ?? DEFAULTS),
    ...rcloneSetup(options, earlier, process.env),
    rclone_flags:
      options.rcloneFlags === undefined ? (earlier?.rclone_flags ?? DEFAULT_FLAGS) : copyFlags(options.rcloneFlags),
  };
  await renderArray(folder, config, [
    { first: 0, last: num_shards - 1, atOnce: config.array_concurrency ?? DEFAULT_AT_ONCE },
  ]);
  return config;
}
