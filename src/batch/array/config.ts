/** config.resolved.json: the settings with which a run folder's scripts were rendered. */
import { existsSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { QrmiError } from "../../core/errors.js";
import { makeFolder } from "../../host/files.js";
import { writing } from "../../host/replace.js";
import { readStored } from "../stored.js";

export const CONFIG = "config.resolved.json";
export const MANIFEST = "manifest.jsonl";
export const SHARDS = "shards";
export const SCRIPTS = ["worker.sh", "sbatch_array.sh", "submit.sh"] as const;

/** With this exit code a worker says that another attempt would fail in the same way. */
export const HOPELESS = 65;

const optional = z.string().nullable();
export const ARRAY_CONFIG = z.object({
  kind: z.enum(["xfer", "sweep"]),
  plan: z.string(),
  num_shards: z.int().min(1),
  array_concurrency: z.int().min(1).nullable(),
  max_attempts: z.int().min(1),
  job_name: z.string(),
  time_limit: optional,
  partition: optional,
  account: optional,
  qos: optional,
  cpus_per_task: z.int().min(1),
  mem: optional,
});
export type ArrayConfig = z.output<typeof ARRAY_CONFIG>;
export type Kind = ArrayConfig["kind"];

/** As the command line gives them. */
export interface ArrayOptions {
  readonly numShards?: number;
  readonly arrayConcurrency?: number;
  readonly maxAttempts?: number;
  readonly jobName?: string;
  readonly timeLimit?: string;
  readonly partition?: string;
  readonly account?: string;
  readonly qos?: string;
  readonly cpusPerTask?: number;
  readonly mem?: string;
}

export type ArraySettings = Omit<ArrayConfig, "kind" | "plan" | "num_shards">;

/** What is not given stays as it was: `earlier` is the folder's config, or else the defaults. */
export function arraySettings(
  given: ArrayOptions,
  earlier: Partial<ArraySettings> & Pick<ArraySettings, "job_name">,
): ArraySettings {
  return {
    array_concurrency: given.arrayConcurrency ?? earlier.array_concurrency ?? null,
    max_attempts: given.maxAttempts ?? earlier.max_attempts ?? 3,
    job_name: given.jobName ?? earlier.job_name,
    time_limit: given.timeLimit ?? earlier.time_limit ?? null,
    partition: given.partition ?? earlier.partition ?? null,
    account: given.account ?? earlier.account ?? null,
    qos: given.qos ?? earlier.qos ?? null,
    cpus_per_task: given.cpusPerTask ?? earlier.cpus_per_task ?? 1,
    mem: given.mem ?? earlier.mem ?? null,
  };
}

/** The one spelling of a run folder, by which its jobs are known in the queue. */
export function runFolder(path: string, { make = false } = {}): string {
  if (/\p{Cc}/u.test(path))
    throw new QrmiError(
      "invalid_input",
      `Slurm cannot work in ${JSON.stringify(path)}, as it has a control character.`,
    );
  if (make) writing(path, () => makeFolder(path));
  if (!existsSync(path)) throw new QrmiError("invalid_input", `there is no run folder ${path}.`);
  return realpathSync(path);
}

export function readConfig<Schema extends z.ZodType>(
  folder: string,
  kind: Kind,
  schema: Schema,
): z.output<Schema> | undefined {
  const path = join(folder, CONFIG);
  const found = readStored(path, ARRAY_CONFIG)?.kind ?? kind;
  if (found === kind) return readStored(path, schema);
  throw new QrmiError("invalid_input", `${folder} is the run folder of \`qrun ${found}\`, not of \`qrun ${kind}\`.`);
}

export function requireConfig<Schema extends z.ZodType>(folder: string, kind: Kind, schema: Schema): z.output<Schema> {
  const config = readConfig(folder, kind, schema);
  if (config) return config;
  const maker = kind === "xfer" ? "`qrun xfer run` or `qrun xfer slurm render`" : "`qrun sweep`";
  throw new QrmiError("invalid_input", `${folder} has no ${CONFIG}. ${maker} writes that.`);
}
