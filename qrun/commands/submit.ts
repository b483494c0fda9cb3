import { withoutParts } from "../../src/batch/script.js";
import { planWorkflow } from "../../src/batch/workflow/plan.js";
import { renderRun } from "../../src/batch/workflow/render.js";
import { newRun, submitRun } from "../../src/batch/workflow/submit.js";
import { plural } from "../../src/core/wording.js";
import { type JsonOption, notice, print, printJson, table } from "../terminal/print.js";
import { showStatus } from "./runs.js";

interface Options extends JsonOption {
  readonly dryRun?: boolean;
  readonly ssh: boolean;
  readonly wait?: boolean;
}

export async function submit(file: string, { dryRun, ssh, wait, json }: Options): Promise<void> {
  const planned = planWorkflow(file, process.env);
  const workflow = ssh ? planned : { ...planned, login: {} };
  const run = newRun(workflow);
  const where = `${run.host ? `${run.host}:` : ""}${run.folder}`;
  if (dryRun) {
    const scripts = renderRun(workflow, run, true).filter(({ path }) => /^tasks\/|^submit/.test(path));
    const copied = workflow.files.map(({ path }) => path).filter((path) => !path.endsWith("/"));
    if (json)
      return printJson({
        ...run,
        scripts: Object.fromEntries(scripts.map(({ path, content }) => [path, content])),
        copied,
      });
    for (const { path, content } of scripts) print(`==> ${path} <==\n${withoutParts(String(content))}`);
    return notice(
      `nothing was submitted. These would go to ${where}${copied.length > 0 ? `, with ${copied.join(", ")}` : ""}. --json has them whole.`,
    );
  }

  const { jobs, warnings } = await submitRun(workflow, run, process.env);
  for (const line of new Set(warnings.split("\n").filter(Boolean))) notice(line);
  const tasks = workflow.tasks.map(({ name, slug, qpus }) => ({ name, job: jobs.get(slug) ?? null, qpus }));
  if (!json) {
    print(`Submitted ${run.id}: ${plural(tasks.length, "task")}, in ${where}`);
    if (!wait)
      print(
        table([
          ["TASK", "JOB", "QPUS"],
          ...tasks.map(({ name, job, qpus }) => [name, job ?? "-", qpus.join(",") || "-"]),
        ]),
      );
    if (!wait) print(`Follow it with \`qrun runs status ${run.id}\`.`);
  }
  if (wait) await showStatus(run, { wait, json });
  else if (json) printJson({ ...run, tasks });
}
