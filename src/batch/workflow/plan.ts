/** What a job file comes to: a job for each task, in an order that their needs allow. */
import { parse } from "node:path";
import { suggest } from "../../core/wording.js";
import { sha256 } from "../../host/digest.js";
import type { Environment } from "../../host/settings.js";
import type { Login } from "../login.js";
import type { Directives } from "../script.js";
import type { Path } from "./document.js";
import { type RunFile, Uploads } from "./files.js";
import { type Mistakes, readJobFile } from "./job-file.js";
import type { JobFile, TaskSection } from "./schema.js";
import { planServer, type Server } from "./server.js";
import { hasContainer, isMountable, planStep, type Step, UNMOUNTABLE } from "./step.js";

const DEFAULT_MAX_SECONDS = 120 * 3600;
const REFUSALS = [
  ["qpus", /\bQPUs?\b/],
  ["account", /invalid account/i],
  ["qos", /invalid qos/i],
  ["reservation", /reservation/i],
  ["partition", /invalid partition/i],
  ["walltime", /time limit/i],
  ["constraint", /invalid feature/i],
  ["gres", /\(gres\)/i],
] as const;

export interface PlannedTask extends Step {
  readonly name: string;
  /** Its name in files and in Slurm. */
  readonly slug: string;
  /** The line that Slurm's refusal is about, as far as its words tell. */
  originOf(refusal: string): string;
  /** Slugs. */
  readonly needs: readonly string[];
  readonly qpus: readonly string[];
  readonly directives: Directives;
  readonly cpusPerTask: number | null;
  readonly maxSeconds: number | null;
  readonly server: Server | null;
}

export interface Workflow {
  readonly name: string;
  readonly login: Login;
  readonly outputDir: string;
  readonly tasks: readonly PlannedTask[];
  readonly files: readonly RunFile[];
}

function slugOf(name: string): string {
  if (/^[A-Za-z0-9][\w-]{0,63}$/.test(name)) return name;
  const kept = name.replace(/[^A-Za-z0-9]+/g, "-").replace(/^-|-$/g, "");
  return `${kept.slice(0, 40) || "task"}-${sha256(name).slice(0, 6)}`;
}

export function planWorkflow(file: string, env: Environment): Workflow {
  const { job, mistakes } = readJobFile(file, env);
  const { execution, evaluation } = job;
  const base = job.tasks || !evaluation?.tasks ? ["tasks"] : ["evaluation", "tasks"];
  const sections = job.tasks ?? evaluation?.tasks ?? [];
  if (job.tasks && evaluation?.tasks)
    mistakes.add(["evaluation", "tasks"], "evaluation.tasks is another spelling of tasks. Give one.");
  if (sections.length === 0) mistakes.add(base, "there are no tasks. Give a list of them under tasks.");

  const uploads = new Uploads(file, mistakes);
  job.files?.forEach((name, at) => void uploads.add(name, ["files", at]));
  const placed = sections.map((section, at) => [[...base, at], section] as const);
  for (const [path, section] of [
    [["execution"], execution] as const,
    [["deployment"], job.deployment] as const,
    ...placed,
  ])
    if (section?.environment) section.environment = uploads.environment(section.environment, [...path, "environment"]);

  const server = planServer(job, env, mistakes);
  const tasks = placed.map(([path, section]) => planTask(section, path, { job, server, env, mistakes }));
  if (
    tasks.some((task) => hasContainer(task) || (task.server && hasContainer(task.server))) &&
    !isMountable(execution.output_dir)
  )
    mistakes.add(["execution", "output_dir"], `output_dir is mounted in containers, so it ${UNMOUNTABLE}.`);
  const order = inOrder(sections, base, mistakes);
  mistakes.throwAny();
  return {
    name: slugOf(job.name ?? parse(file).name),
    login: { host: execution.hostname, user: execution.username },
    outputDir: execution.output_dir,
    tasks: order.map((at) => tasks[at] as PlannedTask),
    files: [...uploads.files.values()],
  };
}

interface Context {
  readonly job: JobFile;
  readonly server: Server | null;
  readonly env: Environment;
  readonly mistakes: Mistakes;
}

function planTask(task: TaskSection, path: Path, { job, server, env, mistakes }: Context): PlannedTask {
  const { execution, evaluation } = job;
  const all = { ...execution, ...task };
  const command = task.command ?? evaluation?.command;
  if (!command) mistakes.add(path, `the task ${task.name} needs a command.`);
  if (task.deployment && !server) mistakes.add([...path, "deployment"], "the file has no deployment.");
  if (task.deployment && task.endpoint)
    mistakes.add([...path, "endpoint"], "give an endpoint or a deployment, and not both.");
  const qpus = all.qpus ?? [];
  if (task.qpu_mode && qpus.length === 0) mistakes.add([...path, "qpu_mode"], "qpu_mode needs qpus.");

  const endpoint = task.endpoint ?? job.endpoint;
  const step = planStep(
    {
      command: command ?? [],
      containers: [
        [["execution"], execution],
        [path, task],
      ],
      mounts: [
        [["execution", "mounts", "evaluation"], execution.mounts?.evaluation],
        [["execution", "mounts", "tasks"], execution.mounts?.tasks],
        [[...path, "mounts"], task.mounts],
      ],
      variables: [
        // A URL may hold a password.
        [path, endpoint ? { QRMI_SERVER_URL: { from: "lit", text: endpoint } } : null],
        [["env_vars"], job.env_vars],
        [["evaluation", "env_vars"], evaluation?.env_vars],
        [[...path, "env_vars"], task.env_vars],
      ],
      mountHome: execution.mounts?.mount_home ?? true,
    },
    env,
    mistakes,
  );
  if (task.mounts && !hasContainer(step)) mistakes.add([...path, "mounts"], "mounts need an image or an environment.");

  return {
    ...step,
    name: task.name,
    slug: slugOf(task.name),
    originOf(refusal) {
      const [key] = REFUSALS.find(([key, words]) => all[key] && words.test(refusal)) ?? [];
      return mistakes.origin(key === undefined ? path : [...(key in task ? path : ["execution"]), key]);
    },
    needs: [...new Set(task.needs)].map(slugOf),
    qpus,
    directives: directivesOf(all, qpus),
    cpusPerTask: all.cpus_per_task ?? null,
    maxSeconds: all.max_walltime === undefined ? DEFAULT_MAX_SECONDS : all.max_walltime,
    server: task.deployment === false || task.endpoint ? null : server,
  };
}

function directivesOf(all: Omit<TaskSection, "mounts">, qpus: readonly string[]): Directives {
  const same = [
    "account",
    "partition",
    "qos",
    "constraint",
    "reservation",
    "nodes",
    "ntasks",
    "ntasks_per_node",
    "cpus_per_task",
    "mem",
    "gres",
  ] as const;
  const clock = (seconds: number): string =>
    [seconds / 3600, (seconds / 60) % 60, seconds % 60]
      .map((part) => String(Math.floor(part)).padStart(2, "0"))
      .join(":");
  return [
    ...same.map((key) => [key.replaceAll("_", "-"), all[key]] as const),
    ["time", all.walltime && clock(all.walltime)],
    ["gpus-per-node", all.gpus_per_node === "0" ? null : all.gpus_per_node],
    ["qpu", qpus.join(",") || null],
    ["qpu-mode", qpus.length > 0 && all.qpu_mode],
    ...(all.sbatch_args ?? []).map((option) => {
      const [name = "", ...value] = option.slice(2).split("=");
      return [name, value.length > 0 ? value.join("=") : true] as const;
    }),
  ];
}

/** The tasks' places in the file, each after those that it needs. */
function inOrder(tasks: readonly TaskSection[], base: Path, mistakes: Mistakes): number[] {
  const names = tasks.map(({ name }) => name);
  const order = new Set<number>();
  const visit = (at: number, chain: readonly number[]): void => {
    if (order.has(at)) return;
    tasks[at]?.needs?.forEach((need, index) => {
      const [other, path, through] = [names.indexOf(need), [...base, at, "needs", index], [...chain, at]];
      const advice = need.includes(",") ? " Put a list in brackets: [a, b]." : suggest(need, names);
      if (other < 0) mistakes.add(path, `there is no task "${need}".${advice}`);
      else if (!through.includes(other)) visit(other, through);
      else {
        const circle = [...through.slice(through.indexOf(other)), other].map((each) => names[each]);
        mistakes.add(path, `these tasks would wait for ever: ${circle.join(" needs ")}.`);
      }
    });
    order.add(at);
  };
  for (const [at, name] of names.entries()) {
    if (names.findIndex((other) => slugOf(other) === slugOf(name)) < at)
      mistakes.add([...base, at, "name"], `two tasks are called ${name}.`);
    visit(at, []);
  }
  return [...order];
}
