import { chmodSync, readFileSync } from "node:fs";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { Cluster as Slurm } from "../../src/slurm/cluster.js";
import { example } from "../docs/pages.js";
import type { User } from "./cluster.js";
import { missing, notice, SHOW, sanitizedCluster, variablesIn } from "./plugin-cluster.js";

const NAMES = ["sim", "two", "three"];
const CONF = `Licenses=${NAMES.map((name) => `${name}:8,${name}_ondemand:8`)}
GresTypes=qpu
NodeName=DEFAULT Gres=${NAMES.map((name) => `qpu:${name}:no_consume:64`)}`;

const TOKEN = expect.stringMatching(/^\w{16,}$/);
/** Succeeds only if the service takes the job's token. */
const USE = "qrun resources --json >/dev/null";

describe.skipIf(missing)(`the plugin, with the service${notice}`, () => {
  const rig = sanitizedCluster(() => ({ conf: CONF }));
  let user: User;
  let ipc: string;
  let tcp: string;

  beforeAll(async () => {
    const root = rig.cluster.as("root");
    user = rig.cluster.as("nobody");
    root.write("qpu.conf", NAMES.map((name) => `name=${name} type=simulator lanes=8\n`).join(""));
    ipc = `ipc://${rig.cluster.folder}/socket`;
    const listen = ["--listen", ipc, "--listen", "tcp://127.0.0.1:*"];
    const service = root.start("qrun", ["serve", "--slurm", "--config", "qpu.conf", "--state", "state", ...listen]);
    [tcp] = await service.printed(/tcp:\/\/\w{64}@127\.0\.0\.1:\d+(?=\s)/);
  });
  beforeEach(() => rig.plug(`endpoint=${ipc} timeout=30`));

  async function printedBy(script: string, env = {}) {
    const { code, stdout, stderr } = await user.sh(script, env);
    expect(code, stderr).toBe(0);
    return stdout;
  }

  async function batchOutput(args: string[], script: string, env = {}) {
    const id = await user.sbatch(args, script, env);
    const { state } = await rig.cluster.untilEnded(id);
    expect(state, user.output(id)).toBe("COMPLETED");
    return user.output(id);
  }

  const licensesOf = async (args: string[], script = "true") =>
    (await rig.cluster.job(await user.sbatch(["--hold", ...args], script))).licenses;

  test("the quick look-up says just what squeue does of a running job, and nothing of any other", async () => {
    const { cluster } = rig;
    const slurm = new Slurm(cluster.as("root").env);
    const submit = (...args: string[]) => user.sbatch(args, "exec sleep 600");
    const [limited, plain, array, held] = [
      await submit("--qpu=sim,two", "--qpu-mode=exclusive", "--time=30", '--account=θ "x|y'),
      await submit(),
      await submit("--array=3,5"),
      await submit("--hold"),
    ];
    const listed = async () => (await cluster.admin("squeue", "-h", "--states=running", "-o", "%A")).match(/\d+/g);
    await cluster.until("four jobs to run", async () => (await listed())?.length === 4);
    const running = await slurm.jobs(await listed());
    expect(running.get(array).arrayTask).toBe(`${array}_5`);
    // Under load it may give up, and is tried again.
    const quickly = (id: string) => cluster.until(`job ${id} to be found`, () => slurm.runningJob(id));
    for (const [id, job] of running) expect(await quickly(id)).toEqual(job);

    await cluster.admin("scontrol", "update", `JobId=${limited}`, "TimeLimit=60", "Licenses=sim:1");
    expect(await quickly(limited)).toEqual((await slurm.jobs([limited])).get(limited));
    expect(await quickly(limited)).not.toEqual(running.get(limited));
    await cluster.admin("scancel", plain);
    for (const id of [plain, held, "99999"]) expect(await slurm.runningJob(id)).toBeUndefined();
  });

  describe("the line of qiskit-community's plugin", () => {
    const CONFIG = "/etc/slurm/qrmi_config.json";

    test("works with the site's endpoint file, and with no arguments on a login node", async () => {
      const folder = `${rig.cluster.folder}/home`;
      chmodSync(rig.cluster.write("home/endpoint", `${ipc}\r\n`), 0o644);
      rig.plug("");
      const env = { QRMI_CONFIG_DIR: folder, PLAIN: "the user's" };
      const id = await user.sbatch(["--hold", "--qpu=sim"], `${USE} && env`, env);
      const secrets = ["sim_QRMI_IBM_QS_IAM_APIKEY=hush", "db_password=hush", "https_proxy=http://me:hush@127.0.0.1:9"];
      const given = [`QRMI_CONFIG_DIR=${folder}`, "PLAIN=a=b", "TOKENIZERS=", "QRMI_LEASE=stale", ...secrets];
      rig.plug(`${CONFIG} ${given.map((each) => `--env:${each}`).join(" ")}`);
      await rig.cluster.admin("scontrol", "release", id);
      await rig.cluster.untilState(id, "COMPLETED");

      const output = user.output(id);
      expect(variablesIn(output)).toMatchObject({
        QRMI_ENDPOINT: ipc,
        QRMI_LEASE: TOKEN,
        PLAIN: "a=b",
        TOKENIZERS: "",
      });
      const logs = ["n1", "n2"].map((node) => readFileSync(`${rig.cluster.folder}/log/${node}.log`, "utf8")).join("");
      expect(logs).toMatch(/--env:sim_QRMI_IBM_QS_IAM_APIKEY in plugstack.conf looks like a secret/);
      expect(output + logs).not.toMatch(/hush/);
    });

    test("can name the service, and gives its variables only to jobs with QPUs", async () => {
      const shown = example("slurm.md", "required /usr").trim().split(" ").slice(2).join(" ");
      rig.plug(`${shown} --env:QRMI_ENDPOINT=${ipc}`);
      expect(await printedBy(`srun --qpu=sim printenv RUST_LOG && srun sh -c 'echo "[$RUST_LOG]"'`)).toBe("info\n[]\n");
    });

    test("with no service, fails only jobs with QPUs, and gives the command and a line that works", async () => {
      const id = await user.sbatch(["--hold", "--qpu=sim"], "echo started");
      rig.plug(`${CONFIG} --env:QRMI_CONFIG_DIR=${rig.cluster.folder}/absent`);
      await rig.cluster.admin("scontrol", "release", id);
      const [refused] = await Promise.all([user.run("srun", ["--qpu=sim", "true"]), printedBy("srun -N2 true")]);
      await rig.cluster.untilState(id, "FAILED");
      for (const said of [refused.stderr, user.output(id)])
        expect(said).toMatch(`\`qrun serve --slurm --config ${CONFIG} --state /var/lib/qrmi --listen tcp://`);

      const [, line] = /`(required .*?)`/.exec(refused.stderr) ?? [];
      rig.cluster.setPlugstack(line.replace("ENDPOINT", ipc));
      expect(await printedBy("srun --qpu=sim printenv SLURM_QPU_NAMES")).toBe("sim\n");
    });
  });

  describe("options", () => {
    test.for([
      ["--qpu=two", "two:1"],
      ["--qpu two --qpu=sim", "two:1,sim:1"],
      ["--qpu=three,sim --q_backend=two", "three:1,sim:1,two:1"],
      ["--qpu_backend=sim,exclusive=true", "sim:8,sim_ondemand:8"],
      ["--qpu=sim --qpu-mode=exclusive --qpu-mode=on-demand", "sim_ondemand:1"],
      ["--gres=qpu:two", "two:1"],
      ["--gres=qpu:two:1", "two:1"],
      ["--gres=qpu:2 --qpu=sim,two", "sim:1,two:1"],
      ["--gres=qpu:1", ""],
    ])("%s means the same on the command line and in #SBATCH lines", async ([options, licenses]) => {
      const directives = options.replaceAll("--", "\n#SBATCH --").trim();
      expect([await licensesOf(options.split(" ")), await licensesOf([], directives)]).toEqual([licenses, licenses]);
    });

    test("the command line replaces the script's QPUs, and keeps its mode", async () => {
      const script = "#SBATCH --qpu=sim\n#SBATCH --q_backend=two --qpu-mode=on-demand";
      expect(await licensesOf(["--qpu", "three", "--qpu=two"], script)).toBe("three_ondemand:1,two_ondemand:1");
      expect(await licensesOf(["--qpu-mode=shared"], script)).toBe("sim:1,two:1");
    });

    test.for(["srun", "sbatch", "salloc"])("%s lists them, and refuses an unknown QPU in one line", async (command) => {
      expect((await user.run(command, ["--help"])).stdout).toMatch(
        /--qpu=NAME.*--qpu-mode=MODE.*--q_backend.*--qpu_backend/s,
      );
      const work = command === "sbatch" ? "--wrap=true" : "true";
      const { code, stderr } = await user.run(command, ["--qpu=sim,smi", work], { SLURM_EXIT_ERROR: "9" });
      expect({ code, stderr }).toEqual({ code: 9, stderr: expect.stringMatching(/^\w+: error: qrmi: .*"smi".*\n$/) });
    });

    test("a heterogeneous job is refused QPUs in any component, and is accepted without", async () => {
      const refusal = /qrmi: a heterogeneous job cannot have QPUs/;
      await expect(licensesOf(["--qpu=sim", ":", "-n1"])).rejects.toThrow(refusal);
      await expect(licensesOf([], "#SBATCH -n1\n#SBATCH hetjob\n#SBATCH --gres=qpu:sim")).rejects.toThrow(refusal);
      expect((await user.run("srun", ["-n1", ":", "--qpu=sim", "true"])).stderr).toMatch(refusal);
      expect(await licensesOf(["-n1", ":", "-n1"])).toBe("");
    });
  });

  describe("a job's variables", () => {
    test.for(["ipc", "tcp"])(
      "over %s, every node gets the QPUs in the order asked, and one token",
      async (transport) => {
        const endpoint = transport === "ipc" ? ipc : tcp;
        rig.plug(`endpoint=${endpoint} timeout=30`);
        await printedBy(`srun -N2 --output=%t.env --qpu=two --qpu_backend=sim sh -c "${USE} && env"`);
        const [first, second] = ["0.env", "1.env"].map((name) => variablesIn(user.read(name)));
        expect(first).toMatchObject({
          QRMI_ENDPOINT: endpoint,
          QRMI_LEASE: TOKEN,
          QRMI_JOB_ID: first.SLURM_JOB_ID,
          QRMI_JOB_UID: String(user.uid),
          SLURM_QPU_COUNT: "2",
          SLURM_QPU_NAMES: "two:sim",
          QRMI_JOB_QPU_RESOURCES: "two,sim",
          SLURM_JOB_QPU_TYPES: "simulator,simulator",
        });
        expect(second).toMatchObject({ SLURMD_NODENAME: "n2", QRMI_LEASE: first.QRMI_LEASE });
      },
    );

    test("munge_socket= holds for the plugin and for the job's programs", async () => {
      const { socket } = rig.cluster.munge;
      rig.plug(`endpoint=${tcp} timeout=30 munge_socket=${socket}`);
      const shown = await printedBy(`srun --qpu=sim sh -c "${SHOW}"`, { QRMI_MUNGE_SOCKET: `${user.folder}/absent` });
      expect(variablesIn(shown)).toMatchObject({ QRMI_MUNGE_SOCKET: socket, QRMI_LEASE: TOKEN });
    });

    test("--export takes none of them from a job or its steps", async () => {
      const script = `echo $QRMI_LEASE $QRMI_ENDPOINT $SLURM_QPU_NAMES`;
      user.write("exported", "PATH=/usr/bin:/bin\0");
      const inner = `SLURM_CONF=${rig.cluster.env.SLURM_CONF} ${rig.cluster.folder}/bin/srun --export=NONE /bin/sh -c '${script}'`;
      const outputs = await Promise.all(
        ["--export=NONE", "--export=HOME", "--export-file=exported"].map((option) =>
          batchOutput([option, "--qpu=two,sim"], `${script}; ${inner}`),
        ),
      );
      for (const output of outputs) expect(output).toMatch(new RegExp(`^(\\w{16,} ${ipc} two:sim\\n)\\1$`));
    });

    test("a count of QPUs alone gives the endpoint, and no lease", async () => {
      const variables = variablesIn(await printedBy(`srun --gres=qpu:1 --export=NONE /usr/bin/env`));
      expect(variables.QRMI_ENDPOINT).toBe(ipc);
      expect(Object.keys(variables)).not.toContain("QRMI_LEASE");
    });

    test("each task of an array has a lease of its own", async () => {
      const id = await user.sbatch(["--array=0-2", "--qpu=sim"], `${USE} && env`);
      const tasks = [0, 1, 2].map((index) => `${id}_${index}`);
      for (const task of tasks) await rig.cluster.untilState(task, "COMPLETED");
      const all = tasks.map((task) => variablesIn(user.output(task)));
      for (const each of all) expect(each).toMatchObject({ QRMI_LEASE: TOKEN, QRMI_JOB_ID: each.SLURM_JOB_ID });
      expect(new Set(all.map(({ QRMI_LEASE }) => QRMI_LEASE)).size).toBe(3);
    });

    test("salloc's shell knows the QPUs, and its steps share a lease", async () => {
      const step = `srun sh -c 'echo $QRMI_LEASE $SLURM_QPU_NAMES'`;
      user.write("session", `#!/bin/sh\necho $QRMI_ENDPOINT $SLURM_QPU_NAMES; ${step}; ${step}`);
      const output = await printedBy("salloc --qpu=two --qpu=sim ./session");
      expect(output).toMatch(new RegExp(`^${ipc} two:sim\\n(\\w{16,} two:sim\\n)\\1$`));
    });
  });

  describe("within a job", () => {
    test("a step has all of the job's QPUs, or those of them that it names", async () => {
      const step = (options: string) => `srun ${options} sh -c '${USE} && echo $SLURM_QPU_NAMES' 2>&1`;
      const steps = ["", "--qpu=two", "", "--qpu=three", "--qpu-mode=exclusive"].map(step);
      expect((await batchOutput(["--qpu=sim", "--qpu=two"], `${steps.join("\n")}\ntrue`)).split("\n")).toEqual([
        "sim:two",
        "two",
        "sim:two",
        expect.stringMatching(/^srun: error: qrmi: .*a step cannot add three/),
        expect.stringMatching(/^srun: error: qrmi: .*a step cannot change it/),
        "",
      ]);
    });

    test("a step cannot bring a QPU to a job that has none", async () => {
      const { stderr } = await user.sh("salloc srun --qpu=sim true");
      expect(stderr).toMatch(/qrmi: this job has no QPUs/);
    });

    test("a step that is sent to another job takes no QPU along", async () => {
      const other = await user.sbatch([], "sleep 600");
      await rig.cluster.untilState(other, "RUNNING");
      const srun = `srun --overlap --jobid=${other}`;
      const output = await batchOutput(["--qpu=sim"], `${srun} sh -c "${SHOW}"; ! ${srun} --qpu=sim true`);
      expect(variablesIn(output)).toEqual({ QRMI_ENDPOINT: ipc, QRMI_MUNGE_SOCKET: rig.cluster.munge.socket });
      expect(output).toMatch(/qrmi: a step that joins a job from outside/);
    });

    test("a job that it submits gets neither its QPUs nor its token", async () => {
      user.write("child", `#!/bin/sh\n${SHOW}`);
      const script = "sbatch --parsable child; sbatch --parsable --qpu=three child; echo $QRMI_LEASE";
      const env = { QRMI_JOB_TIMEOUT_SECONDS: "60" };
      const [plain, own, token] = (await batchOutput(["--qpu=sim,two", "--qpu-mode=on-demand"], script, env)).split(
        "\n",
      );

      expect((await rig.cluster.untilState(plain, "COMPLETED")).licenses).toBe("");
      expect(variablesIn(user.output(plain))).toEqual({
        QRMI_ENDPOINT: ipc,
        QRMI_MUNGE_SOCKET: rig.cluster.munge.socket,
        ...env,
      });
      expect((await rig.cluster.untilState(own, "COMPLETED")).licenses).toBe("three:1");
      expect(variablesIn(user.output(own))).toMatchObject({ SLURM_QPU_NAMES: "three", QRMI_LEASE: TOKEN });
      expect(user.output(own)).not.toContain(token);
    });

    test("variables that are left over from a job or a hold do not reach a new job", async () => {
      const stale = {
        QRMI_LEASE: "t".repeat(32),
        QRMI_JOB_QPU_RESOURCES: "sim",
        SLURM_QPU_REQUEST: "shared:sim",
        SLURM_SPANK_QPU_LICENSES: "sim:1",
        SLURM_SPANK__SLURM_SPANK_OPTION_qrmi_qpu: "sim",
      };
      const show = `sh -c "${SHOW}; squeue --noheader --jobs=\\$SLURM_JOB_ID --format=%W"`;
      expect(await printedBy(`srun ${show}; salloc ${show}`, stale)).toBe("(null)\n(null)\n");
    });
  });
});
