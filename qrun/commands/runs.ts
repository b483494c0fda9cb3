import { setTimeout as sleep } from "node:timers/promises";
import { cancelRun, type LogOptions, printLogs, resumeRun } from "../../src/batch/workflow/control.js";
import { findRun, listRuns, type RunPlace } from "../../src/batch/workflow/record.js";
import { hasEnded, type RunStatus, runStatus, type TaskStatus } from "../../src/batch/workflow/status.js";
import { codeOf } from "../../src/core/errors.js";
import { EXIT } from "../exit.js";
import { duration, type JsonOption, localTime, notice, print, printJson, printRaw, table } from "../terminal/print.js";
import { withProgress } from "../terminal/progress.js";

interface StatusOptions extends JsonOption {
  readonly wait?: boolean | undefined;
}

export function list({ json }: JsonOption): void {
  const runs = listRuns(process.env);
  const rows = runs.map(({ id, submitted_at, host, folder }) => [id, localTime(submitted_at), host ?? "-", folder]);
  if (json) printJson(runs);
  else
    print(
      runs.length > 0
        ? table([["RUN", "SUBMITTED", "HOST", "FOLDER"], ...rows])
        : "You have submitted no runs from this machine.",
    );
}

export function status(name: string | undefined, options: StatusOptions): Promise<void> {
  return showStatus(findRun(name, process.env), options);
}

export async function showStatus(place: RunPlace, { wait, json }: StatusOptions): Promise<void> {
  const run = wait ? await untilEnded(place) : await runStatus(place);
  if (wait && run.state !== "completed") process.exitCode = run.state === "cancelled" ? EXIT.cancelled : EXIT.failed;
  if (json) return printJson(run);
  const row = ({ name, state, jobs, seconds, detail }: TaskStatus): string[] => {
    const ids = jobs.map(({ id }) => id);
    return [
      name,
      state,
      (ids.length > 4 ? [`${ids.length - 3} earlier`, ...ids.slice(-3)] : ids).join(",") || "-",
      seconds > 0 ? duration(seconds) : jobs.some(({ state }) => state !== "PENDING") ? "under 1 s" : "-",
      detail,
    ];
  };
  print(`${run.id}: ${run.state}, in ${place.folder}`);
  print(table([["TASK", "STATE", "JOBS", "RAN", ""], ...run.tasks.map(row)], [3]));
}

/** Each look is a login, so they grow rarer. Once one has worked, a link or a controller that is down is waited for. */
function untilEnded(place: RunPlace): Promise<RunStatus> {
  return withProgress(async (onProgress) => {
    let run = await runStatus(place);
    for (let pause = 500; !hasEnded(run); pause = Math.min(pause * 1.25, 60_000)) {
      onProgress(`${run.tasks.filter(hasEnded).length} of ${run.tasks.length} tasks have ended`);
      await sleep(pause);
      run = await runStatus(place).catch((error: Error) => {
        if (codeOf(error) !== "slurm_unavailable") throw error;
        onProgress(`waiting, as ${error.message}`);
        return run;
      });
    }
    return run;
  });
}

export function logs(name: string | undefined, task: string | undefined, options: LogOptions): Promise<void> {
  if (options.follow) process.stdout.once("error", () => process.exit());
  return printLogs(findRun(name, process.env), task, options, printRaw);
}

export async function cancel(name: string): Promise<void> {
  const tasks = await cancelRun(findRun(name, process.env));
  print(tasks.length > 0 ? `Cancelled ${tasks.map((task) => task.name).join(", ")}.` : "The run had ended already.");
  if (tasks.some(({ state, qpus }) => state === "running" && qpus.length > 0))
    notice(
      "a quantum task with a key runs on if it has reached its QPU. `qrun tasks` shows it, and `qrun cancel` stops it.",
    );
}

export async function resume(name: string): Promise<void> {
  const place = findRun(name, process.env);
  const jobs = await resumeRun(place);
  print(
    jobs.size > 0 ? table([["TASK", "JOB"], ...jobs]) : "Nothing was submitted: every task is done, running or queued.",
  );
  if (jobs.size > 0)
    notice(`they run with the settings that were submitted, and the files that are in ${place.folder}/work now.`);
}
