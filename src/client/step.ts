/** What a program knows of the Slurm step that it is a rank of. */
import { QrmiError } from "../core/errors.js";
import { sha256 } from "../host/digest.js";
import type { Environment } from "../host/settings.js";

/** Together these tell one step from all others, even after Slurm has begun to use its job ids again. */
const STEP = [
  "QRMI_LEASE",
  "SLURM_CLUSTER_NAME",
  "SLURM_JOB_ID",
  "SLURM_RESTART_COUNT",
  "SLURM_STEP_ID",
  "SLURM_STEP_NUM_TASKS",
  "SLURM_STEP_LAUNCHER_PORT",
];

/** Undefined unless the step has other ranks. */
export function rankOf({ SLURM_STEP_NUM_TASKS, SLURM_PROCID = "" }: Environment): number | undefined {
  return Number(SLURM_STEP_NUM_TASKS) > 1 && /^\d{1,9}$/.test(SLURM_PROCID) ? Number(SLURM_PROCID) : undefined;
}

/** The same for ranks of one step that give the same `parts`. */
export function stepKey(env: Environment, parts: readonly unknown[]): string {
  return sha256(JSON.stringify([STEP.map((name) => env[name]), parts]));
}

/** In a job, fills in a path as Slurm does the name of an output file. A digit after the % pads with zeros. */
export function expandPath(path: string, env: Environment): string {
  if (!env.SLURM_JOB_ID) return path;
  const values: Readonly<Record<string, string | undefined>> = {
    j: env.SLURM_JOB_ID,
    A: env.SLURM_ARRAY_JOB_ID ?? env.SLURM_JOB_ID,
    a: env.SLURM_ARRAY_TASK_ID,
    t: env.SLURM_PROCID ?? "0",
  };
  return path.replace(/%%|%(\d?)([jAat])/g, (pattern: string, width = "", letter?: string) => {
    const value = letter ? values[letter]?.padStart(Number(width), "0") : "%";
    if (value !== undefined) return value;
    throw new QrmiError(
      "invalid_input",
      `${path} has ${pattern}, and this job is not of an array. For a plain %, write %%.`,
    );
  });
}
