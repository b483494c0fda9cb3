/**
 * What the Slurm plugin runs, as the job's user: at submission to read the flags, and on a node in place of each task.
 * spank/container.c sets the QRMI_STEP_* variables, since the arguments are the task's own.
 */
import "../src/host/descriptors.js";
import "./no-debugger.js";
import { writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { readSettings } from "../src/containers/settings.js";
import { causeOf, QrmiError } from "../src/core/errors.js";
import { ifThere } from "../src/host/files.js";
import { decodeWish, encodeWish } from "../src/launch/slurm/carried.js";
import { saveAfterTasks, storedName } from "../src/launch/slurm/stored.js";
import { startTask } from "../src/launch/slurm/task.js";
import { exitCodeOf, Interrupted } from "./exit.js";
import { withImageWork } from "./image-work.js";
import { notice } from "./terminal/print.js";

/** spank/child.c reads a result or a problem from this descriptor. */
const REPORT_FD = 3;

const args = process.argv.slice(2);
const {
  QRMI_STEP_DOES: does,
  QRMI_STEP_ID: step = "",
  QRMI_STEP_OWNER: owner,
  QRMI_STEP_PROGRAM: program,
} = process.env;

async function plan(): Promise<void> {
  const { absentFiles, readWish } = await import("../src/launch/slurm/wish.js");
  let report: string;
  try {
    const job = process.env.SLURM_QRMI_CONTAINER ? decodeWish(process.env.SLURM_QRMI_CONTAINER) : undefined;
    const wish = readWish(args, process.env, process.cwd(), { hasPyxisFlags: does === "plan", job });
    const warnings = absentFiles(wish).map((path) => `there is no ${path} here. The job's nodes must have it.`);
    report = `R${JSON.stringify({ wish: encodeWish(wish), warnings })}`;
  } catch (error) {
    report = `P${causeOf(error)}`;
  }
  writeFileSync(REPORT_FD, `${report}\0`);
}

/** The job's variables, as they were before the plugin added its own and set aside those that would upset Node. */
function jobVariables(): NodeJS.ProcessEnv {
  const entries = Object.entries(process.env).flatMap(([name, value]) => {
    const [, isOurs, own] = /^(QRMI_STEP_)(?:ASIDE_(.+))?/.exec(name) ?? [];
    return isOurs && !own ? [] : [[own ?? name, value]];
  });
  // With --export=NONE a job has no HOME, and the stores are found through it.
  return { HOME: process.env.HOME ?? ifThere(() => userInfo().homedir), ...Object.fromEntries(entries) };
}

async function runOnNode(): Promise<void> {
  const [wish, settings] = [decodeWish(process.env.SLURM_QRMI_CONTAINER ?? ""), readSettings(jobVariables())];
  const withWork = <T>(job: Parameters<typeof withImageWork<T>>[0]): Promise<T> => withImageWork(job, settings);
  if (does === "save")
    return withWork((work) => saveAfterTasks(wish, storedName(wish, step, settings) ?? "", Number(owner), work));
  // For the saver, which gets this process's variables.
  process.env.QRMI_STEP_DOES = "save";
  const task = {
    step,
    slurmstepd: Number(owner),
    command: program === undefined ? args : [program, ...args],
    openFiles: Number(process.env.QRMI_STEP_OPEN_FILES) || undefined,
    saver: [process.execPath, process.argv[1] ?? ""],
  };
  await startTask(wish, task, settings, { withWork, warn: (text) => notice(`warning: ${text}`) });
}

try {
  await (does?.startsWith("plan") ? plan() : runOnNode());
} catch (error) {
  if (!(error instanceof QrmiError || error instanceof Interrupted)) throw error;
  notice(error.message);
  process.exitCode = exitCodeOf(error);
}
