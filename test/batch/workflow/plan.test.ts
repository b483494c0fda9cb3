import { join } from "node:path";
import { expect, test } from "vitest";
import { planWorkflow } from "../../../src/batch/workflow/plan.js";
import { renderRun } from "../../../src/batch/workflow/render.js";
import { newRun } from "../../../src/batch/workflow/submit.js";
import { type Files, writeFiles } from "../../containers/rig.js";
import { scratch } from "../../support/scratch.js";
import { Account } from "../../support/site.js";

const HEAD = "execution:\n  output_dir: /runs\n";
const TASK = "tasks:\n  - name: a\n    command: x\n";

function plan(text: string | Buffer, files: Files = {}, env = {}) {
  const folder = scratch();
  writeFiles(folder, { "job.yaml": text, ...files });
  return planWorkflow(join(folder, "job.yaml"), { HOME: folder, QRMI_CONFIG_DIR: join(folder, "etc"), ...env });
}

function rendered(...args: Parameters<typeof plan>) {
  const workflow = plan(...args);
  return Object.fromEntries(renderRun(workflow, newRun(workflow)).map(({ path, content }) => [path, String(content)]));
}

test.each([
  ["", "1: a job file needs the keys execution and tasks"],
  [TASK, "1: execution.output_dir is missing"],
  [HEAD, "1: there are no tasks"],
  [`execution:\n  output_dir: runs\n${TASK}`, "2: execution.output_dir must be a path that begins with /"],
  [`${HEAD}  waltime: 1:00:00\n${TASK}`, '3: unknown key "waltime" in execution. Did you mean walltime?'],
  [`${HEAD}  walltime: 10:00\n${TASK}`, "3: execution.walltime must be a time such as"],
  [`${HEAD}  max_walltime: 120\n${TASK}`, "3: execution.max_walltime must be a time such as"],
  [`${HEAD}  hostname: -oProxyCommand=x\n${TASK}`, "3: execution.hostname must be a host's name"],
  [`${HEAD}  partition: "a\\nb"\n${TASK}`, "3: execution.partition must be one line of text"],
  [`${HEAD}  output_dir: /other\n${TASK}`, "3: this key is given twice"],
  [`${HEAD}  mounts:\n\ttasks:\n${TASK}`, "4: YAML is indented with spaces"],
  [`${HEAD}\u00a0\u00a0mem: 1G\n${TASK}`, "3: this line has a no-break space"],
  [`name:\u00a0x\n${HEAD}${TASK}`, "1: this line has a no-break space"],
  [`\`\`\`yaml\n${HEAD}${TASK}\`\`\`\n`, "1: this is not YAML: remove the lines of backticks"],
  [`${HEAD}  account: 'open\n${TASK}`, "3: this is not YAML"],
  [`${HEAD}  image: a\n  environment: b\n${TASK}`, "4: give image or environment, and not both"],
  [`${HEAD}  image: qiskit.sqsh\n${TASK}`, "3: an image's file needs its whole path"],
  [`${HEAD}  environment: ./none.toml\n${TASK}`, "3: cannot copy ./none.toml: no such file"],
  [
    `${HEAD}  sbatch_args:\n    - --mail-type=END\n    - --depend=1\n${TASK}`,
    "5: an entry of execution.sbatch_args is set by qrun",
  ],
  [`${HEAD}  sbatch_args: --signal=USR1@60\n${TASK}`, "3: an entry of execution.sbatch_args would end the job"],
  [`${HEAD}  mounts:\n    evaluation:\n      /a,/b: /c\n${TASK}`, "5: a path that is mounted must begin with /"],
  [`${HEAD}  mounts:\n    evaluation:\n      /a: /c:readonly\n${TASK}`, "5: "],
  [`execution:\n  output_dir: /a:b\n  image: x\n${TASK}`, "2: output_dir is mounted in containers"],
  [`${HEAD}${TASK}  - name: a\n    command: y\n`, "6: two tasks are called a"],
  [`${HEAD}${TASK}  - name: b\n`, "6: the task b needs a command"],
  [`${HEAD}${TASK}  - b\n`, "6: an entry of tasks must be a map of keys"],
  [`${HEAD}${TASK}    needs:\n      - aa\n`, '7: there is no task "aa". Did you mean a?'],
  [
    `${HEAD}${TASK}    needs: b\n  - {name: b, command: y, needs: [a]}\n`,
    "7: these tasks would wait for ever: a needs b needs a",
  ],
  [`${HEAD}${TASK}    needs: a, b\n`, '6: there is no task "a, b". Put a list in brackets'],
  [`${HEAD}${TASK}      qpus: a\n`, "6: this is not YAML: check the indentation"],
  [`${HEAD}${TASK}    qpu_mode: exclusive\n`, "6: qpu_mode needs qpus"],
  [`${HEAD}${TASK}    nodes: 1.5\n`, "6: tasks.nodes must be a whole number"],
  [`${HEAD}${TASK}    mounts: {/a: /b}\n`, "6: mounts need an image or an environment"],
  [`${HEAD}${TASK}    workdir: ! x\n`, "6: a value that begins with ! must be in quotes"],
  [`${HEAD}${TASK}    workdir: *x\n`, "6: this alias has no anchor"],
  [`${HEAD}${TASK}evaluation:\n  tasks: [{name: b}]\n`, "7: evaluation.tasks is another spelling of tasks"],
  [`${HEAD}${TASK}env_vars:\n  A: $host:UNSET\n`, "7: A is to come from UNSET, which is not set on this machine"],
  [`${HEAD}${TASK}env_vars:\n  A;B: $lit:x\n`, "7: env_vars.A;B is not a name for a variable"],
  [`${HEAD}${TASK}env_vars:\n  A: $runtime:$(x)\n`, "7: env_vars.A must be $host:NAME"],
  [`${HEAD}${TASK}env_vars:\n  RANDOM: $lit:4\n`, "7: env_vars.RANDOM is kept for bash"],
  [`${HEAD}${TASK}deployment:\n  image: x\n`, "6: deployment needs a command"],
  [`${HEAD}${TASK}deployment:\n  command: x\nendpoint: http://a\n`, "8: give an endpoint that exists or a deployment"],
  [
    `${HEAD}${TASK}deployment:\n  command: x\n  hf_model_handle: a/b\n  checkpoint_path: /c\n`,
    "9: give hf_model_handle or checkpoint_path",
  ],
  [`${HEAD}${TASK}defaults:\n  - deployment: vlm\n`, '7: deployment has no preset "vlm". Did you mean vllm?'],
  [`${HEAD}${TASK}defaults:\n  - deployment: vllm\n`, "7: vllm needs hf_model_handle or checkpoint_path"],
  [`${HEAD}${TASK}files: &all [*all]\n`, "6: this is too large or too deep"],
])("%j is refused at line %s", (text, message) => {
  expect(() => plan(text)).toThrow(`job.yaml:${message}`);
});

test("all mistakes are told at once, in their own files, and none shows a value", () => {
  const text = `defaults: [execution: site]\n${HEAD}${TASK}env_vars:\n  TOKEN: sk-secret\n`;
  expect(() => plan(text, { "execution/site.yaml": "\nnodes: many\n" })).toThrow(
    /^(?!.*sk-secret)\S+site.yaml:2: execution.nodes must be .*\n\S+job.yaml:8: env_vars.TOKEN must be [^\n]*$/s,
  );
  expect(() => plan(`${HEAD}env_vars:\n  TOKEN: "sk-secret" x\n`)).toThrow(/^(?!.*sk-secret).*job.yaml:4: /s);
  expect(() => plan(`${HEAD}  environment: a.toml\n${TASK}`, { "a.toml": "\nimag = 'x'" })).toThrow(
    'a.toml:2: unknown key "imag"',
  );
});

test("a refusal of Slurm's is traced to the setting that it names, or else to the task", () => {
  const [task] = plan(`${HEAD}  partition: p\n  account: a\n${TASK}    account: b\n`).tasks;
  const refusals = ["Invalid partition name", "Invalid account or account/partition combination", "Invalid qos"];
  expect(refusals.map((refusal) => task.originOf(refusal).split(":").at(-1))).toEqual(["3", "8", "6"]);
});

test("a task has execution's resources, then its own; what was typed stays as it was typed", () => {
  const files = rendered(`
execution: {output_dir: /runs, account: 0123, partition: 1e3, walltime: 1-00:30:00, qpus: [a, b], qpu_mode: exclusive}
tasks:
  - {name: late, command: x, needs: early, qpus: [], account: null, max_walltime: null, sbatch_args: --exclusive}
  - &early {name: early, command: [y, 1.10, true], gpus_per_node: 4}
  - {<<: *early, name: twin, max_walltime: 00:01:00}
`);
  const head = (task: string) =>
    files[`tasks/${task}/run.sub`].match(/(?<=^#SBATCH --)(?!job|chdir|o|req).*|(?<=^qrmi_max_seconds=).*/gm);
  const common = ["partition=1e3", "time=24:30:00"];
  expect(head("early")).toEqual([
    "account=0123",
    ...common,
    "gpus-per-node=4",
    "qpu=a,b",
    "qpu-mode=exclusive",
    "432000",
  ]);
  expect(head("late")).toEqual([...common, "exclusive", "''"]);
  expect(head("twin").at(-1)).toBe("60");
  expect(files["tasks/twin/run.sub"]).toContain("-- y 1.10 true\n");
  expect(files["submit.sh"]).toContain("qrmi_tasks=(early late twin)");
});

test("presets come from beside the file, the user, the site and QRMI, and the file overrides them", () => {
  const text = `
defaults:
  - execution: slurm/default
  - execution: site
  - execution: mine
  - deployment: vllm
  - _self_
execution: {partition: file}
deployment: {checkpoint_path: /models/small, tensor_parallel_size: 2}
evaluation:
  command: judge
  tasks: [name: one, name: two]
`;
  const { tasks, outputDir } = plan(text, {
    "etc/presets/execution/site.yaml": "output_dir: /site\npartition: site\naccount: site",
    ".config/qrmi/presets/execution/mine.yml": "account: mine",
  });
  expect(outputDir).toBe("/site");
  expect(Object.fromEntries(tasks[1].directives)).toMatchObject({ partition: "file", account: "mine" });
  expect(tasks[1]).toMatchObject({ name: "two", command: ["/bin/sh", "-ec", "judge"], image: null });
  expect(tasks[1].server).toMatchObject({
    image: "vllm/vllm-openai:latest",
    mounts: ["/models/small:/models/small:ro"],
    model: { QRMI_MODEL: "/models/small", QRMI_MODEL_NAME: "small", QRMI_TENSOR_PARALLEL_SIZE: "2" },
  });
});

test("a folder is copied without its hidden files and the job file, and an environment file goes along", () => {
  const files = { "a/b.py": "", "a/.env": "", "run.sh": "#!", "q.toml": "" };
  const { files: copied, tasks } = plan(`${HEAD}  environment: q.toml\nfiles: .\n${TASK}`, files);
  expect(copied.map(({ path }) => path)).toEqual(["work/", "work/a/", "work/a/b.py", "work/q.toml", "work/run.sh"]);
  expect(copied.filter(({ isProgram }) => isProgram).map(({ path }) => path)).toEqual(["work/run.sh"]);
  expect(tasks[0].environment).toBe("./q.toml");
});

test("--dry-run shows the scripts and no value, needs no cluster, and leaves no run", async () => {
  const account = new Account();
  const variables =
    "env_vars: {A: $host:TOKEN, B: $lit:typed-secret, C: $runtime:HOME}\nendpoint: http://me:url-secret@x";
  const file = account.write("job.yaml", `${HEAD}  hostname: login.invalid\n${TASK}${variables}`);
  const { code, stdout, stderr } = await account.start(["submit", file, "--dry-run"], { TOKEN: "host-secret" }).done;
  expect({ code, stderr }).toEqual({
    code: 0,
    stderr: expect.stringContaining("would go to login.invalid:/runs/job-"),
  });
  expect(stdout).toMatch(/==> tasks\/a\/run.sub <==\n#!\/bin\/bash\n.*C="\$HOME".*qrmi_work_env_A=\*\*\*/s);
  expect(stdout).not.toMatch(/-secret/);
  const { scripts } = JSON.parse(
    (await account.start(["submit", file, "--dry-run", "--json"], { TOKEN: "x" }).done).stdout,
  );
  const [, shown, hidden] = /run.sub <==\n(.*?)# … and (\d+) lines of QRMI's own bash/s.exec(stdout);
  expect(shown.split("\n").length + Number(hidden)).toBe(scripts["tasks/a/run.sub"].split("\n").length);
  expect(shown.split("\n").length).toBeLessThan(Number(hidden) / 4);
  expect(await account.json("runs")).toEqual([]);
});
