/** The keys of a job file. docs/workflows.md explains each. */
import { z } from "zod";
import { MODES } from "../../core/lease.js";
import { HOST, USER } from "../login.js";

/** These are set by the scripts, or have keys of their own. sbatch also takes the beginning of a name. */
const OWN_OPTIONS = [
  ...["array", "chdir", "clusters", "dependency", "error", "hold", "job-name", "kill-on-invalid-dep", "no-requeue"],
  ...["open-mode", "output", "requeue", "test-only", "wait", "wrap", "time", "qpu", "qpu-mode", "environment", "venv"],
];
/** bash would not pass these on as they are given. */
const BASH_NAMES =
  /^(qrmi_.*|_|BASH(PID|OPTS|_(?!ENV$).*)?|SHELLOPTS|E?UID|PPID|GROUPS|S?RANDOM|SECONDS|LINENO|EPOCH\w+|HISTCMD|FUNCNAME|DIRSTACK|PIPESTATUS|OPTIND)$/;

/** The message for an unknown key is the list of known ones, from which job-file.ts picks the likely one. */
const section = <Shape extends z.ZodRawShape>(shape: Shape) =>
  z.strictObject(shape, {
    error: ({ code }) => (code === "unrecognized_keys" ? Object.keys(shape).join(" ") : "must be a map of keys"),
  });
const map = <Value extends z.ZodType>(value: Value) => z.record(z.string(), value, "must be a map of keys");
const list = <Item extends z.ZodType>(item: Item) => z.array(item, "must be a list");
const text = z.string({
  error: ({ input }) => (input == null ? "is missing" : "must be text, and not a list or a map"),
});
const matching = (pattern: RegExp, what: string) => text.regex(pattern, `must be ${what}`);
const line = matching(/^\P{Cc}+$/u, "one line of text");
const absolute = matching(/^\/\P{Cc}*$/u, "a path that begins with /");
const whole = (least: number, most = 1e9) =>
  text
    .refine(
      (given) => /^\d+$/.test(given) && +given >= least && +given <= most,
      `must be a whole number from ${least} ${most < 1e9 ? `to ${most}` : "up"}`,
    )
    .transform(Number);
const flag = matching(/^(true|false|yes|no)$/i, "true or false").transform((given) => /^[ty]/i.test(given));
const oneOf = <const Words extends readonly [string, ...string[]]>(words: Words) =>
  z.preprocess(
    (given) => (typeof given === "string" ? given.toLowerCase() : given),
    z.enum(words, `must be one of ${words.join(", ")}`),
  );
/** One alone may stand for a list of it. */
const several = <Item extends z.ZodType>(item: Item) =>
  z.preprocess((given) => (typeof given === "string" ? [given] : given), list(item));

/** In seconds. Slurm reads 10:00 as minutes and seconds, and people as hours and minutes, so all three are asked for. */
const time = matching(/^(\d{1,4}-)?\d{1,6}:[0-5]\d:[0-5]\d$/, "a time such as 04:00:00 or 2-12:00:00")
  .transform((given) => {
    const [seconds = 0, minutes = 0, hours = 0, days = 0] = given.split(/[-:]/).map(Number).reverse();
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds;
  })
  .refine((seconds) => seconds > 0, "must be more than zero");

/** A line for sh, or a program and its arguments. */
const command = z.preprocess(
  (given) => (typeof given === "string" && given.trim() ? ["/bin/sh", "-ec", given] : given),
  z
    .array(text, "must be a line for the shell, or a list of words")
    .refine(([program]) => program, "must name a program"),
);

const variable = text
  .regex(/^\$lit:|^\$(host|runtime):[A-Za-z_]\w*$/, "must be $host:NAME, $runtime:NAME or $lit:TEXT")
  .transform((given) => {
    const colon = given.indexOf(":");
    return { from: given.slice(1, colon) as "host" | "runtime" | "lit", text: given.slice(colon + 1) };
  });
export type Variable = z.output<typeof variable>;

const variables = map(variable.nullable()).check(({ value, issues }) => {
  for (const name of Object.keys(value)) {
    const message = !/^[A-Za-z_]\w*$/.test(name)
      ? "is not a name for a variable"
      : BASH_NAMES.test(name) && "is kept for bash or QRMI";
    if (message) issues.push({ code: "custom", input: name, path: [name], message });
  }
});

/** From a path on the cluster to one in the container, which may end in flags such as ":ro". */
const mounts = map(line.nullable());

const sbatchArgument = matching(/^--[a-z][\w-]*(=\P{Cc}*)?$/u, "one option, such as --mail-type=END")
  .refine((given) => {
    const name = given.slice(2).split("=")[0] as string;
    return !name.includes("container") && !OWN_OPTIONS.some((own) => own.startsWith(name));
  }, "is set by qrun, or has a key of its own")
  .refine(
    (given) => !/^--sig/.test(given),
    "would end the job before its limit, and then it would not resume. Save your progress on SIGTERM",
  );

const CONTAINER = {
  image: line.nullish(),
  environment: line.nullish(),
  venv: absolute.nullish(),
  workdir: absolute.nullish(),
};

/** Those of `execution` hold for every task that does not have its own. */
const RESOURCES = {
  account: line.nullish(),
  partition: line.nullish(),
  qos: line.nullish(),
  constraint: line.nullish(),
  reservation: line.nullish(),
  walltime: time.nullish(),
  max_walltime: time.nullish(),
  nodes: whole(1).nullish(),
  ntasks: whole(1).nullish(),
  ntasks_per_node: whole(1).nullish(),
  cpus_per_task: whole(1).nullish(),
  mem: matching(/^\d+[KMGT]?B?$/i, "a size such as 8G").nullish(),
  gpus_per_node: matching(/^([\w.-]+:)?\d+$/, "a number, or TYPE:NUMBER").nullish(),
  gres: line.nullish(),
  qpus: several(line).nullish(),
  qpu_mode: oneOf(MODES).nullish(),
  sbatch_args: several(sbatchArgument).nullish(),
  ...CONTAINER,
};

const endpoint = matching(/^[a-z][\w+.-]*:\/\/\S+$/i, "a URL, such as http://host:8000");

const TASK = section({
  name: line,
  command: command.nullish(),
  needs: several(line).nullish(),
  env_vars: variables.nullish(),
  mounts: mounts.nullish(),
  deployment: flag.nullish(),
  endpoint: endpoint.nullish(),
  ...RESOURCES,
});
export type TaskSection = z.output<typeof TASK>;

export const JOB_FILE = section({
  name: line.nullish(),
  defaults: z.unknown().optional(),
  execution: section({
    type: oneOf(["slurm"]).nullish(),
    hostname: matching(HOST, "a host's name, or a name from your ssh config. The user goes in username").nullish(),
    username: matching(USER, "a user's name").nullish(),
    output_dir: absolute,
    mounts: section({
      deployment: mounts.nullish(),
      evaluation: mounts.nullish(),
      tasks: mounts.nullish(),
      mount_home: flag.nullish(),
    }).nullish(),
    ...RESOURCES,
  }),
  deployment: section({
    type: line.nullish(),
    command: command.nullish(),
    ...CONTAINER,
    env_vars: variables.nullish(),
    port: whole(1, 65535).nullish(),
    health_path: matching(/^\/\S*$/, "a path such as /health").nullish(),
    health_command: text.nullish(),
    health_timeout: whole(1).nullish(),
    hf_model_handle: line.nullish(),
    checkpoint_path: absolute.nullish(),
    served_model_name: line.nullish(),
    tensor_parallel_size: whole(1).nullish(),
    data_parallel_size: whole(1).nullish(),
  }).nullish(),
  endpoint: endpoint.nullish(),
  files: several(line).nullish(),
  env_vars: variables.nullish(),
  tasks: list(TASK).nullish(),
  evaluation: section({
    tasks: list(TASK).nullish(),
    env_vars: variables.nullish(),
    command: command.nullish(),
  }).nullish(),
});
export type JobFile = z.output<typeof JOB_FILE>;
