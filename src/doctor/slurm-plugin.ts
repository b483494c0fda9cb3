/** Tries the plugin and job_submit.lua through sbatch, in ways that submit nothing. */
import { spawnSync } from "node:child_process";
import { causeOf } from "../core/errors.js";
import { SET_UP } from "../host/package.js";
import type { Environment } from "../host/settings.js";
import { causeAndMend, type Finding, failed, ok, skipped, unused, warning } from "./finding.js";
import type { PluginLine } from "./slurm-files.js";

/** The words of spank/job_submit.lua for a job with QPUs that asks for one licence or another. */
const REFUSAL = "a job with QPUs cannot ask for one licence or another";

/** Its reason may be any line of its standard error, and `runProgram` keeps only the last. */
function sbatch(args: string[], env: Environment): { stdout: string; complaints: string[] } {
  const options = { env: { ...env, LC_ALL: "C" }, encoding: "utf8", input: "" } as const;
  const { stdout, stderr, error } = spawnSync("sbatch", args, options);
  if (error) return { stdout: "", complaints: [`sbatch cannot be run: ${causeOf(error)}`] };
  const lines = stderr.split("\n").map((line) => line.replace(/^sbatch: (error: )?/, "").trim());
  return { stdout, complaints: lines.filter(Boolean) };
}

const sentence = (text = ""): string => text.replace(/\.?$/, ".");

/** There is no `line` on a machine that fetches Slurm's files from the controller. */
export async function judgePlugin(line: PluginLine | undefined, env: Environment): Promise<Finding> {
  const { stdout, complaints } = sbatch(["--help"], env);
  if (/^\s*--qpu-mode\b/m.test(stdout)) return ok("plugin", `${line?.path ?? "it"} loads, and sbatch has --qpu.`);
  if (!line) return unused("plugin", "sbatch has no --qpu, so jobs cannot ask for QPUs.");
  if (/^\s*--qpu\b/m.test(stdout))
    return warning("plugin", `${line.path} is qiskit-community's plugin.`, `Name ours at ${line.place}.`);
  const said = complaints.find((each) => /qrmi/.test(each)) ?? complaints[0];
  return failed(
    "plugin",
    `sbatch does not load ${line.path}${said ? `: ${sentence(said)}` : "."}`,
    `Check the path at ${line.place}, that all users can read it, and that libzmq, libmunge and libjansson are installed. ` +
      `To build it for this release of Slurm, install Slurm's headers and ${SET_UP}.`,
  );
}

/**
 * The script is on the controller's machine, so it is known by a refusal that only it gives. To get that, a trial has
 * to pass through the plugin and the service too.
 */
export async function judgeJobSubmit(plugins: string, qpu: string | undefined, env: Environment): Promise<Finding> {
  const item = "job_submit";
  const install =
    "Copy the job_submit.lua that `qrun admin slurm-config` names beside the controller's slurm.conf, or call it from your own.";
  if (!/\blua\b/.test(plugins))
    return failed(
      item,
      "JobSubmitPlugins lacks lua, so jobs get no licences and no QPU.",
      `${install} Add lua to JobSubmitPlugins, and restart slurmctld.`,
    );
  if (!qpu) return skipped(item, "this needs the plugin, and a resource whose licences fit.");
  const { complaints } = sbatch(["--test-only", `--qpu=${qpu}`, `--licenses=${qpu}|${qpu}`, "--wrap=true"], env);
  if (complaints.some((each) => each.includes(REFUSAL)))
    return ok(item, `a trial of --qpu=${qpu} passes through the plugin and the service to job_submit.lua.`);
  const ours = complaints.find((each) => each.startsWith("qrmi: "))?.slice("qrmi: ".length);
  if (ours)
    return failed(item, ...causeAndMend(`a job with --qpu=${qpu} is refused: ${ours}`, "Show this to an admin."));
  if (complaints.some((each) => /invalid license|^Job \d+ to start/i.test(each)))
    return failed(item, "the controller's job_submit.lua does not give jobs their licences.", install);
  return warning(
    item,
    `Slurm refused a trial before our job_submit.lua saw it: ${sentence(complaints[0])}`,
    "Give what the site asks of every job in variables, such as SBATCH_ACCOUNT, SBATCH_PARTITION and SBATCH_TIMELIMIT.",
  );
}
