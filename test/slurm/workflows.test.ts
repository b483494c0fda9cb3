/** `qrun submit` on a real cluster with accounting. Its tests mostly wait for Slurm, so they overlap. */
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { renderScript } from "../../src/batch/script.js";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { containersAreMissing, squash, tinyRoot } from "../containers/rig.js";
import { example } from "../docs/pages.js";
import { AWKWARD, HOSTILE, HOSTILE_LINES } from "../fuzz/awkward.js";
import { Emulator } from "../support/emulator.js";
import { FLIP } from "../support/payloads.js";
import { configFor } from "../support/vendor.js";
import { Campaign, overSsh, PARTITIONS } from "./campaign.js";
import type { User } from "./cluster.js";
import { missing, notice, says } from "./shared-site.js";
import { SlurmSite } from "./site.js";

/** The first job of a task waits to be ended, and a later one is done at once. */
const UNTIL_ENDED = 'echo "run $QRMI_RESUMES"; [ "$QRMI_RESUMES" != 0 ] || exec sleep 600';
const statesOf = ({ jobs }) => jobs.map(({ state }) => state);
const filesWith = (folder: string, text: string) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((file) => file.isFile() && file.name !== "munge.key")
    .map((file) => join(file.parentPath, file.name))
    .filter((path) => {
      try {
        return readFileSync(path).includes(text);
      } catch (error) {
        // Slurm deletes the files of other tests' jobs meanwhile.
        if (error.code !== "ENOENT") throw error;
        return false;
      }
    });

describe.skipIf(missing || containersAreMissing(["sshd", "ssh"])).concurrent(`workflows${notice}`, () => {
  let site: SlurmSite;
  let direct: Emulator;
  let ada: User;
  let image: string;
  const submit = (name: string, job, env = {}) => Campaign.submit(site, ada, name, job, env);
  const admin = (...command: [string, ...string[]]) => site.cluster.admin(...command);

  beforeAll(async () => {
    direct = await Emulator.start("direct-access", "--backend", "fez");
    const pool = ["one", "two"].map((name) => `name=${name} type=simulator pool=sims`);
    const config = [configFor(direct, { name: "ibm_fez", backend: "fez" }), ...pool].join("\n");
    site = await SlurmSite.start({ config, accounting: true, ...PARTITIONS });
    ada = site.as("nobody");
    ada.write("flip.qasm", FLIP);
    const vllm =
      '#!/bin/sh\nmkdir /tmp/w; echo "$*" >/tmp/w/health; ls "$2" >>/tmp/w/health; exec httpd -f -p "$6:$8" -h /tmp/w';
    const root = tinyRoot(join(site.cluster.folder, "tiny"), {
      marker: "in the image\n",
      "bin/vllm": vllm.replaceAll("/tmp/w", "$QRMI_OUTPUT_DIR/w"),
    });
    image = squash(root, join(site.cluster.folder, "tiny.sqsh"));
  });
  afterAll(() => Promise.all([site?.stop(), direct?.stop()]));

  test("a run resumes after a timeout, on the QPU that its pool gave first, and then its next task runs", async () => {
    const command = `qrun sample flip.qasm out --key "$QRMI_RUN_ID" --json; echo "on $SLURM_QPU_NAMES"; ${UNTIL_ENDED}`;
    const tasks = [
      { name: "long", qpus: "sims", walltime: "00:05:00", max_walltime: null, command },
      { name: "after", needs: "long", command: "cat out/counts.json" },
    ];
    const run = await submit("timeout", { files: "flip.qasm", tasks });
    const [, qpu] = await run.untilLogged("long", /^on (\w+)\nrun 0/m);
    expect(await run.status()).toMatchObject({
      state: "running",
      long: { state: "running" },
      after: { state: "waiting" },
    });
    expect((await site.cluster.job(run.jobs("long")[1])).licenses).toBe(`${qpu}:1`);
    await site.cluster.expire(run.jobs("long")[0]);

    const { state, long } = await run.untilOver();
    expect([state, statesOf(long)]).toEqual(["completed", ["TIMEOUT", "COMPLETED"]]);
    const ids = run.read("logs/long.log").match(/(?<="id": ")\w+/g);
    expect(ids).toEqual([ids[0], ids[0]]);
    expect(run.read("logs/after.log")).toContain('"01": 4096');
  });

  test("the VQE example is preempted while a task is on the QPU, resumes, converges, and pays for each step once", async () => {
    const campaign = (name: string) => readFileSync(join(PACKAGE_ROOT, "examples", "campaign", name), "utf8");
    ada.write("vqe_stages.py", campaign("vqe_stages.py"));
    const job = parse(campaign("vqe.yaml"));
    await direct.fault({ on: "task", do: "hold", skip: 5 });
    const run = await submit("vqe", { ...job, execution: { walltime: job.execution.walltime, partition: "study" } });
    await run.untilLogged("optimise", /^step 4:/m);
    await site.cluster.until("the sixth task", async () => (await direct.state()).jobs.length === 6);
    await run.preempt("study");
    await run.untilLogged("optimise", /ended as PREEMPTED. Resuming.*^step 4:/ms);
    await direct.clearFaults();

    const { state, prepare, optimise, report } = await run.untilOver();
    expect([state, statesOf(optimise)]).toEqual(["completed", ["PREEMPTED", "COMPLETED"]]);
    const [found, tasks, exact] = run
      .read("logs/report.log")
      .match(/(?<=^found |in |^exact )-?[\d.]+/gm)
      .map(Number);
    expect(Math.abs(found - exact)).toBeLessThan(0.05);
    expect((await direct.state()).jobs.map((each) => each.executions)).toEqual(Array(tasks).fill(1));
    expect([prepare, report].flatMap(({ jobs }) => site.audit(jobs[0].id))).toEqual([]);
  });

  test("the manual's job file runs its tasks in turn, beside the manual's server, and only one has the QPU", async () => {
    const { files, tasks, execution } = parse(example("workflows.md", "needs: optimise", { ibm_fez: "two" }));
    const { command, health_path } = parse(example("workflows.md", "http.server")).deployment;
    const program = `import os, urllib.request
status = urllib.request.urlopen(os.environ["QRMI_SERVER_URL"]).status
print(os.environ["QRMI_TASK_NAME"], os.environ.get("SLURM_QPU_NAMES"), status, file=open("order", "a"))`;
    for (const name of files) ada.write(name, program);
    const job = { files, tasks, execution: { walltime: execution.walltime }, deployment: { command, health_path } };
    const run = await submit("manual", job);
    await run.untilOver();
    expect(run.read("work/order")).toBe("prepare None 200\noptimise two 200\nplot None 200\n");
  });

  test("a run resumes after its node has failed, in a folder whose name looks like a pattern of Slurm's", async () => {
    const execution = { output_dir: join(ada.folder, "100%j %%"), partition: "frail" };
    const run = await submit("node", { execution, tasks: [{ name: "t", command: UNTIL_ENDED }] });
    await run.untilLogged("t", /^run 0/m);
    await admin("scontrol", "update", "NodeName=n6", "State=DOWN", "Reason=test");
    await site.cluster.as("root").run("scontrol", ["update", "NodeName=n6", "State=RESUME"]);
    const { state, t } = await run.untilOver();
    expect([state, statesOf(t)]).toEqual(["completed", ["NODE_FAIL", "COMPLETED"]]);
  });

  test("a program that saves its work in the grace time and exits with 0 is not taken for done", async () => {
    const command = `trap 'exit 0' TERM; echo "run $QRMI_RESUMES"; [ "$QRMI_RESUMES" != 0 ] || { sleep 600 & wait; }`;
    const run = await submit("grace", { tasks: [{ name: "t", partition: "grace", command }] });
    await run.untilLogged("t", /^run 0/m);
    await run.preempt("grace");
    expect((await run.untilOver()).state).toBe("completed");
    expect(run.read("logs/t.log")).toMatch(/^run 1/m);
  });

  test("it stops once the time of all its jobs, as sacct has it, passes max_walltime", async () => {
    const tasks = [
      {
        name: "t",
        partition: "brief",
        max_walltime: "00:00:07",
        command: 'sleep 4; echo "run $QRMI_RESUMES"; exec sleep 600',
      },
      { name: "after", needs: "t", command: "true" },
    ];
    const run = await submit("limit", { tasks });
    // On a slow machine the first job alone may pass the limit.
    for (let round = 0; !(await run.untilLogged("t", RegExp(`^run ${round}|(max_walltime)`, "m")))[1]; round++)
      await run.preempt("brief");
    const { state, t, after } = await run.untilOver();
    expect([state, after.state, statesOf(t).at(-1)]).toEqual(["failed", "skipped", "FAILED"]);
    const ended = t.jobs.slice(0, -1).map(({ id }) => id);
    const rows = await site.cluster.until("sacct", async () => {
      const found = (await admin("sacct", "-nXP", "-j", ended.join(), "-o", "state,elapsedraw")).match(
        /(?<=PREEMPTED\|)\d+/g,
      );
      return found?.length === ended.length && found.map(Number);
    });
    const total = rows.reduce((sum, seconds) => sum + seconds);
    expect(t.detail).toBe(`its jobs have run for ${total} s, which passes max_walltime (7 s).`);
    expect(total - rows.at(-1)).toBeLessThanOrEqual(7);
  });

  test("a failure does not resume, and skips only what needs it; `resume` then runs only what is left", async () => {
    const meet = (own: string, other: string) =>
      `touch ${own}; until [ -e ${other} ]; do sleep 0.2; done; echo ran >>${own}`;
    const tasks = [
      { name: "good", command: meet("good", "bad") },
      { name: "bad", command: `${meet("bad", "good")}\ntest -e ~/mended || sh -c 'exit 7'\necho went on` },
      { name: "both", needs: ["good", "bad"], command: "cat good bad" },
      { name: "last", needs: "both", command: "true" },
    ];
    const run = await submit("failure", { tasks });
    expect(await run.untilOver()).toMatchObject({
      state: "failed",
      good: { state: "completed" },
      bad: { state: "failed", detail: "the command ended with exit code 7.", jobs: [{ state: "FAILED" }] },
      both: { state: "skipped", jobs: [] },
      last: { state: "skipped" },
    });
    ada.write("mended", "");
    expect((await run.runs("resume")).stdout).toMatch(/^TASK.*\nbad .*\nboth .*\nlast .*\n$/);
    expect(await run.runs("status", "--wait")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(": completed"),
    });
    expect((await run.runs("logs", "both")).stdout).toMatch(/\.\nran\nran\nran\nqrmi: the task is done.\n$/);
  });

  test("`resume` keeps the QPU that a pool gave, and two at once submit a task once", async () => {
    const command = 'echo "on $SLURM_QPU_NAMES"; test -e mended';
    const run = await submit("again", { tasks: [{ name: "t", qpus: "sims", qpu_mode: "on-demand", command }] });
    await run.untilOver();
    const [first] = run.jobs("t");
    // Whichever the pool would choose now, the note of the first choice decides.
    const [, qpu] = await run.untilLogged("t", /^on (\w+)/m);
    expect(run.read("state/t.qpus")).toBe(`${qpu}\n`);
    const other = qpu === "one" ? "two" : "one";
    ada.write(`runs/${run.id}/state/t.qpus`, other);
    ada.write(`runs/${run.id}/work/mended`, "");
    const named = `t:${run.jobs("t").at(-1)}`;
    const submitted = await Promise.all([1, 2].map(() => ada.run(join(run.folder, "submit.sh"), [named])));
    expect(submitted.map(({ stdout }) => stdout).join("")).toMatch(/^submitted t \d+\n$/);
    expect((await run.untilOver()).t).toMatchObject({ state: "completed", jobs: [{ id: first }, {}] });
    expect(run.read("logs/t.log").match(/^on .*/gm)).toEqual([`on ${qpu}`, `on ${other}`]);
  });

  /** Variables with which Slurm's commands first run these lines of sh, in which `real` is the command itself. */
  async function faulty(name: string, commands: Record<string, string>) {
    await ada.run("mkdir", [name]);
    for (const [command, lines] of Object.entries(commands))
      ada.write(
        `${name}/${command}`,
        `#!/bin/sh\nreal() { "$(PATH=\${PATH#*:} command -v ${command})" "$@"; }\n${lines}\nreal "$@"`,
      );
    return { PATH: `${join(ada.folder, name)}:${ada.env.PATH}` };
  }

  test("with answers of Slurm's lost, a task still resumes once, and its next task is released", async () => {
    const env = await faulty("lossy", {
      sbatch: `case $* in *afternotok*) mkdir lost 2>/dev/null && { real "$@" >/dev/null; echo "Socket timed out" >&2; exit 1; }; esac`,
      scontrol: `[ "$1" = release ] && [ -e state/t.done ] && mkdir refused 2>/dev/null && exit 1`,
    });
    const tasks = [
      { name: "t", walltime: "00:05:00", command: `${UNTIL_ENDED}; sleep 2` },
      { name: "after", needs: "t", command: "true" },
    ];
    const run = await submit("lossy", { tasks }, env);
    await run.untilLogged("t", /^run 0/m);
    const queued = await admin("squeue", "--noheader", "--name=lossy.t", "--format=%T");
    expect(queued.trim().split("\n").sort()).toEqual(["PENDING", "PENDING", "RUNNING"]);
    await site.cluster.expire(run.jobs("t")[0]);
    expect((await run.untilOver()).state).toBe("completed");
    expect(run.read("logs/t.log").match(/^run \d|cannot release/gm)).toEqual(["run 0", "run 1", "cannot release"]);
  });

  test("a cancel during the submission holds, and `resume` releases a run that was left held", async () => {
    const slow = await faulty("slow", { sbatch: "touch ~/slow/began; until [ -e ~/slow/go ]; do sleep 0.1; done" });
    const execution = { output_dir: join(ada.folder, "slow", "runs") };
    const submitting = submit("slow", { execution, tasks: [{ name: "t", command: "sleep 600" }] }, slow);
    await site.cluster.until("sbatch", async () => existsSync(join(ada.folder, "slow/began")));
    const lock = statSync(join(execution.output_dir, readdirSync(execution.output_dir)[0], "state/submit.lock")).ino;
    const cancelling = ada.run("qrun", ["runs", "cancel", "slow"]);
    await site.cluster.until("the cancel to wait", async () =>
      RegExp(`-> .*:${lock} `).test(readFileSync("/proc/locks", "utf8")),
    );
    ada.write("slow/go", "");
    expect((await cancelling).stdout).toBe("Cancelled t.\n");
    expect((await (await submitting).untilOver()).state).toBe("cancelled");

    const stuck = await faulty("stuck", { scontrol: '[ "$1" = release ] && exit 1' });
    const run = await submit("stuck", { tasks: [{ name: "t", command: "true" }] }, stuck);
    expect((await run.status()).t.detail).toContain("`qrun runs resume` releases it");
    await run.runs("resume");
    expect((await run.untilOver()).t).toMatchObject({ state: "completed", jobs: [{}] });
  });

  test.each(["scancel", "qrun runs cancel"])(
    "after %s nothing resumes, and nothing is left in the queue",
    async (how) => {
      const tasks = [
        { name: "t", command: UNTIL_ENDED },
        { name: "after", needs: "t", command: "true" },
      ];
      const run = await submit(how.replaceAll(" ", "-"), { tasks });
      await run.untilLogged("t", /^run 0/m);
      await (how === "scancel" ? ada.run("scancel", [run.jobs("t")[0]]) : run.runs("cancel"));
      expect(await run.untilOver()).toMatchObject({
        state: "cancelled",
        t: { state: "cancelled" },
        after: { jobs: [] },
      });
      expect(run.read("logs/t.log")).not.toMatch(/^run 1/m);
    },
  );

  test("what Slurm refuses is told with its line, and nothing is left of the run", async () => {
    const output_dir = join(ada.folder, "refused");
    const tasks = [
      { name: "fine", command: "touch ~/began" },
      { name: "wrong", qpus: "ibm_fes", command: "true" },
    ];
    const refused = await ada.run("qrun", [
      "submit",
      Campaign.write(ada, "refused", { execution: { output_dir }, tasks }),
    ]);
    expect(refused).toMatchObject(
      says(2, 'refused.yaml:8: cannot submit the task wrong: unknown QPU "ibm_fes". Did you mean ibm_fez? Nothing'),
    );
    expect(await admin("squeue", "--noheader", "--name=refused.fine")).toBe("");
    expect([readdirSync(output_dir), existsSync(join(ada.folder, "began"))]).toEqual([[], false]);
  });

  test("sbatch reads each value of a directive as it was given", async () => {
    const texts = AWKWARD.filter((text) => !/\p{Cc}/u.test(text));
    const scripts = texts.map((text, at) => {
      const directives = Object.entries({ "job-name": "directive", comment: text, hold: true });
      return ada.write(`directive-${at}`, renderScript({ about: "", folder: ada.folder, directives }));
    });
    const { stderr } = await ada.run("sh", ["-c", 'for each; do sbatch "$each"; done', "sh", ...scripts]);
    const comments = await admin("squeue", "--noheader", "--name=directive", "--sort=i", "--format=<%k>");
    await admin("scancel", "--name=directive");
    expect([stderr, comments]).toEqual(["", texts.map((text) => `<${text}>\n`).join("")]);
  });

  test("names, paths and values stay text, and a secret is in no file but .secrets.env", async () => {
    const secret = `s3cret-${HOSTILE_LINES}`;
    const output_dir = join(ada.folder, HOSTILE);
    const show = `printf "%s\\0" "$QRMI_TASK_NAME" "$PWD" "$A" "$B" "$C" "\${TOKEN-unset}" "$@" >"$QRMI_OUTPUT_DIR/seen"`;
    const env_vars = { A: "$host:TOKEN", B: `$lit:${HOSTILE}`, C: "$runtime:SLURM_JOB_PARTITION" };
    const command = ["sh", "-c", show, "sh", HOSTILE_LINES, ":", ""];
    const tasks = [
      { name: "gate", env_vars: { A: null }, command: `echo "A is \${A-unset}"; until [ -e go ]; do sleep 0.2; done` },
      { name: HOSTILE, needs: "gate", command },
      { name: "contained", needs: [HOSTILE], image, command },
    ];
    const env = { TOKEN: secret, SHELLOPTS: "xtrace:allexport", SBATCH_PARTITION: "urgent" };
    const run = await submit("text", { name: HOSTILE, execution: { output_dir }, env_vars, tasks }, env);
    await run.untilLogged("gate", /^A is unset/m);
    const holders = [output_dir, join(ada.folder, "home"), join(site.cluster.folder, "state/controller")].flatMap(
      (folder) => filesWith(folder, "s3cret"),
    );
    expect(holders.map((path) => [path.split("/").at(-1), statSync(path).mode & 0o777])).toEqual(
      Array(2).fill([".secrets.env", 0o600]),
    );
    ada.write(`${HOSTILE}/${run.id}/work/go`, "");

    const status = await run.untilOver();
    expect(status.state).toBe("completed");
    for (const name of [HOSTILE, "contained"]) {
      const seen = run.read(`artifacts/${status[name].slug}/seen`).split("\0").slice(0, -1);
      expect(seen).toEqual([name, `${run.folder}/work`, secret, HOSTILE, "work", "unset", HOSTILE_LINES, ":", ""]);
    }
    expect(filesWith(output_dir, "s3cret").map((path) => path.split("/").at(-1))).toEqual(["seen", "seen"]);
    expect(readdirSync(ada.folder, { recursive: true }).filter((path) => path.includes("/pwned"))).toEqual([]);
  });

  test("each task starts once its own server is healthy, in its container and with its mounts", async () => {
    await ada.sh("mkdir site data; echo for-server >site/page; echo for-task >data/input");
    ada.write("tiny.toml", `image = "${image}"`);
    const serve =
      'd=$QRMI_OUTPUT_DIR; (sleep 1; cat /marker /site/page >$d/t; echo "$QRMI_TASK_NAME $ONLY" >>$d/t; mv $d/t $d/ready) &';
    const deployment = {
      image,
      env_vars: { ONLY: "$lit:server" },
      command: `${serve} exec httpd -f -p "$QRMI_SERVER_HOST:$QRMI_SERVER_PORT" -h "$d"`,
      health_path: "/ready",
    };
    const mounts = {
      deployment: { [`${ada.folder}/site`]: "/site:ro" },
      evaluation: { [`${ada.folder}/data`]: "/data" },
      mount_home: false,
    };
    const command = `wget -qO- "$QRMI_SERVER_URL/ready"; cat /data/input; echo "\${ONLY-unset}"; ! ls ~/site/page /site/page 2>/dev/null`;
    const tasks = [
      { name: "one" },
      { name: "two", environment: "tiny.toml" },
      { name: "own", endpoint: "http://127.0.0.1:1/v1", command: "echo $QRMI_SERVER_URL" },
    ];
    const run = await submit("server", { execution: { image, mounts }, deployment, evaluation: { command, tasks } });
    expect((await run.untilOver()).state).toBe("completed");
    for (const name of ["one", "two"])
      expect(run.read(`logs/${name}.log`)).toContain(
        `\nin the image\nfor-server\n${name} server\nfor-task\nunset\nqrmi: the task is done`,
      );
    expect(run.read("logs/own.log")).toMatch(/starts on .*\nhttp:\/\/127.0.0.1:1\/v1\n/);
  });

  test("the preset for a model server starts a stand-in for vllm with the model's settings", async () => {
    await ada.sh("mkdir -p model; touch model/weights");
    const deployment = {
      image,
      checkpoint_path: `${ada.folder}/model`,
      served_model_name: "small",
      tensor_parallel_size: 2,
    };
    const tasks = [
      { name: "t", command: 'busybox wget -Y off -qO- "$QRMI_SERVER_URL/health"; echo "$QRMI_MODEL_NAME"' },
    ];
    const run = await submit("model", { ...parse(example("workflows.md", "defaults:")), deployment, tasks });
    await run.untilOver();
    expect(run.read("logs/t.log")).toMatch(
      /serve \S+\/model --served-model-name small .* --tensor-parallel-size 2 --data-parallel-size 1\nweights\nsmall\n/,
    );
  });

  test.each([
    ["ends at once", { command: "echo sorry; exit 3" }, "the server ended before it was healthy"],
    ["is never healthy", { command: "sleep 600", health_timeout: 1 }, "the server was not healthy after 1 s"],
    [
      "dies",
      { command: "until [ -e began ]; do sleep 0.2; done", health_command: "true" },
      "the server ended before the task did",
    ],
    [
      "lacks a variable",
      { command: "true", env_vars: { A: "$runtime:ABSENT" } },
      "$runtime:ABSENT is not set in the job",
    ],
    ["would share its port", { command: "true", port: 0 }, "is in use on"],
  ])("a task fails for good if its server %s", async (name, deployment, detail) => {
    const port = "port" in deployment && { port: new URL(direct.url).port };
    const run = await submit(name, {
      deployment: { ...deployment, ...port },
      tasks: [{ name: "t", command: "touch began; sleep 600" }],
    });
    expect((await run.untilOver()).t).toMatchObject({
      state: "failed",
      detail: expect.stringContaining(detail),
      jobs: [{}],
    });
    expect(existsSync(join(run.folder, "work/began"))).toBe(name === "dies");
  });

  test("from a laptop, with its user's ssh config and agent, a run is submitted, followed and cancelled", async () => {
    const [laptop, remote] = [site.cluster.as("www-data"), site.as("games")];
    const qrun = await overSsh(site, laptop, remote);
    laptop.write("hello.sh", `#!/bin/sh\necho "$(id -un) has \${#TOKEN} characters"`);
    await laptop.run("chmod", ["750", "hello.sh"]);
    const execution = { hostname: "cluster", output_dir: join(remote.folder, "runs") };
    const tasks = [{ name: "t", command: "./hello.sh; exec sleep 600" }];
    const file = Campaign.write(laptop, "far", {
      execution,
      files: "hello.sh",
      env_vars: { TOKEN: "$host:TOKEN" },
      tasks,
    });

    const denied = await qrun(["submit", file], { TOKEN: "", SSH_AUTH_SOCK: "" }).done;
    expect(denied).toMatchObject(says(3, "ssh to cluster failed: games@127.0.0.1: Permission denied"));
    const submitted = await qrun(["submit", file], { TOKEN: "12345" }).done;
    expect(submitted).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^Submitted far-.* in cluster:/),
      stderr: "",
    });
    expect(statSync(join(/cluster:(.*)/.exec(submitted.stdout)[1], "work/hello.sh")).mode & 0o777).toBe(0o700);
    const following = qrun(["runs", "logs", "far", "--follow"]);
    await following.printed(/^qrmi: job \d+ starts.*\ngames has 5 characters\n$/);
    await following.kill("SIGTERM");
    expect((await qrun(["runs", "cancel", "far"]).done).stdout).toBe("Cancelled t.\n");
    expect(await qrun(["runs", "status", "--wait"]).done).toMatchObject({
      code: 5,
      stdout: expect.stringMatching(/^t +cancelled/m),
    });
  });
});
