/** What users run in jobs: the manual's examples, ranks, selectors and time limits. */
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { example } from "../docs/pages.js";
import { FLIP, NATIVE_BELL } from "../support/payloads.js";
import { configFor } from "../support/vendor.js";
import { missing, notice, says, sharedSite } from "./shared-site.js";

const DIRECT = example("slurm.md", "srun --qpu");
const HYBRID = example("slurm.md", "--qpu-mode=on-demand");
const THREE = example("slurm.md", "three_qpus.py");
const CHAIN = example("slurm.md", "--dependency");

describe.skipIf(missing)(`in a job${notice}`, () => {
  const rig = sharedSite(["--backend", "fez", "--backend", "torino"], (direct) => ({
    config: [
      configFor(direct, { name: "ibm_fez", backend: "fez", pool: "heron" }),
      configFor(direct, { name: "ibm_torino", backend: "torino", pool: "heron" }),
      "name=sim type=simulator",
    ].join("\n"),
    // Longer than any test, so here only the epilog can end a lease.
    pollSeconds: 3600,
  }));
  beforeAll(() => symlinkSync(join(PACKAGE_ROOT, "examples"), join(rig.ada.folder, "examples")));

  const read = (name: string) => JSON.parse(rig.ada.read(name));
  const jobsAtVendor = async () => (await rig.direct.state()).jobs;

  /** Runs commands that end with an sbatch, and gives what that job prints. */
  async function outputOf(commands: string) {
    const { stdout, stderr } = await rig.ada.sh(`set -e\n${commands}`);
    const job = /^Submitted batch job (\d+)$/m.exec(stdout)?.[1];
    expect(job, stderr).toBeDefined();
    expect((await rig.site.cluster.untilEnded(job)).state, rig.ada.output(job)).toBe("COMPLETED");
    return { job, output: rig.ada.output(job) };
  }

  describe.each(["sim", "ibm_fez"])("on %s", (qpu) => {
    const on = (script: string) => script.replaceAll("ibm_fez", qpu);
    const tasksOf = async (job: string) => (await rig.site.admin("usage", "--job", job, "--by", "resource"))[0];

    test("the page's qrun runs", async () => {
      expect(await rig.ada.sh(on(DIRECT))).toMatchObject({ code: 0 });
      expect([Object.keys(read("out/counts.json")[0].meas).sort(), read("out/task.json").resource]).toEqual([
        ["000", "111"],
        qpu,
      ]);
    });

    test("the page's hybrid program runs, all under its job's lease", async () => {
      const { job, output } = await outputOf(on(HYBRID));
      const [, found, tasks, exact] = /found (\S+) in (\d+) tasks\nexact (\S+)/.exec(output).map(Number);
      // The start has an energy of -2.6. With shot noise the optimiser stops early.
      expect(found).toBeLessThan(qpu === "sim" ? exact + 0.05 : -2.5);
      expect(await tasksOf(job)).toMatchObject({ resource: qpu, tasks });
      expect(rig.site.audit(job)).toMatchObject([{ event: "granted", mode: "on-demand" }, { event: "ended" }]);
    });

    test("the page's chain runs, and only its middle job has the QPU", async () => {
      await rig.ada.sh("rm -rf out circuit.qpy");
      const { job, output } = await outputOf(on(CHAIN));
      expect(output).toBe("ZZ on the first two qubits: 1.00\n");
      expect([2, 1, 0].map((back) => rig.site.audit(String(job - back)).length)).toEqual([0, 2, 0]);
    });

    test("eight ranks on two nodes pay for one task", async () => {
      rig.ada.write("bell.qasm", NATIVE_BELL);
      const { code, stdout } = await rig.ada.sh(
        `srun -N2 -n8 --qpu=${qpu} qrun sample bell.qasm one/ --transpile --json`,
      );
      const printed = stdout.trim().split("\n");
      expect([code, printed.length, new Set(printed).size]).toEqual([0, 8, 1]);
      const { id, job, counts } = JSON.parse(printed[0]);
      expect([read("one/task.json").id, read("one/counts.json")]).toEqual([id, counts]);
      expect(await tasksOf(job)).toMatchObject({ tasks: 1 });
      expect((await jobsAtVendor()).map(({ executions }) => executions)).toEqual(qpu === "sim" ? [] : [1]);
    });
  });

  test("the page's job with three QPUs reaches each, in the order asked", async () => {
    const agreed = (name: string) => `${name} agreed in 1000 of 1000 shots\n`;
    expect((await outputOf(THREE)).output).toBe(["ibm_fez", "ibm_torino", "sim"].map(agreed).join(""));
    expect((await jobsAtVendor()).map(({ backend }) => backend).sort()).toEqual(["fez", "torino"]);
    const step = "srun --qpu=sim,ibm_torino python examples/three_qpus.py";
    const narrowed = await outputOf(`sbatch --qpu=ibm_torino,ibm_fez,sim --wrap '${step}'`);
    expect(narrowed.output).toBe(agreed("sim") + agreed("ibm_torino"));
  });

  test("the manual's selectors and its sweep", async () => {
    const { ada, site } = rig;
    const selectors = example("selectors.md", "srun", { "qubits>=100": "qubits>=10", "error<0.01": "error<0.5" });
    expect(await ada.sh(`set -e\n${selectors}`)).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/\nibm_\w+\n$/),
    });

    await ada.sh("mkdir payloads; cp flip.qasm examples/ghz.qasm payloads");
    expect(await ada.sh(`set -e\n${example("sweeps.md", "qrun sweep status")}`)).toMatchObject({ code: 0 });
    await site.cluster.until("the sweep", async () => (await site.cluster.admin("squeue", "--noheader")) === "");
    await ada.sh("qrun sweep gather run/ -o results.csv");
    expect(ada.read("results.csv").match(/(?<=,(c|meas),)[01]+/g), ada.read("results.csv")).toEqual([
      "01",
      "000",
      "111",
    ]);
  });

  test("other folders, other payloads, repeats and other steps each get their own task", async () => {
    rig.ada.write("flip-0.qasm", FLIP);
    rig.ada.write("flip-1.qasm", FLIP.replace("x $0", "x $1"));
    const script = `set -e
      srun qrun sample flip.qasm own/%j-%a-%t --json
      srun qrun sample flip-%t.qasm same --json
      srun sh -c 'qrun sample flip.qasm again --json && qrun sample flip.qasm ./again/ --json'
      srun qrun sample flip.qasm again --json`;
    const job = await rig.ada.sbatch(["--qpu=sim", "--ntasks=2", "--array=7"], script);
    await rig.site.cluster.untilState(job, "COMPLETED");
    const tasks = rig.ada
      .output(`${job}_7`)
      .match(/^\{.*/gm)
      .map((line) => JSON.parse(line));
    const idsOf = (from: number, to: number) => new Set(tasks.slice(from, to).map(({ id }) => id)).size;
    expect([idsOf(0, 2), idsOf(2, 4), idsOf(4, 8), idsOf(8, 10), idsOf(0, 10)]).toEqual([2, 2, 2, 1, 7]);
    expect(
      tasks
        .slice(2, 4)
        .flatMap(({ counts }) => Object.keys(counts[0].c))
        .sort(),
    ).toEqual(["01", "10"]);
    expect(read(`own/${job}-7-0/task.json`).id).not.toBe(read(`own/${job}-7-1/task.json`).id);
  });

  test("a rank that lags behind leaves a later task's files in place, and says so", async () => {
    rig.ada.write("flip-1.qasm", FLIP.replace("x $0", "x $1"));
    const rank = `if [ $SLURM_PROCID = 1 ]; then until [ -e ahead ]; do sleep 0.1; done; qrun sample flip.qasm loop
      else qrun sample flip.qasm loop && qrun sample flip-1.qasm loop; touch ahead; fi`;
    const { code, stderr } = await rig.ada.run("srun", ["--qpu=sim", "-n2", "sh", "-c", rank]);
    expect([code, read("loop/counts.json")]).toEqual([0, [{ c: { "10": 4096 } }]]);
    expect(stderr).toContain(`loop keeps another rank's later task ${read("loop/task.json").id}`);
  });

  test("qrun hold joins its job's lease, so its ranks still share a task", async () => {
    const held = "qrun hold --qpu heron -- qrun sample flip.qasm held --json";
    const { stdout } = await rig.ada.sh(`srun --qpu=sim,ibm_fez -n2 ${held}`);
    const [task, other] = stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect([task.resource, other.id, (await jobsAtVendor()).length]).toEqual(["ibm_fez", task.id, 1]);
    expect(rig.site.audit(task.job).filter(({ event }) => event === "granted")).toHaveLength(1);
    const exclusive = await rig.ada.sh("srun --qpu=sim qrun hold --mode exclusive -- true");
    expect(exclusive).toMatchObject(says(4, "this job's lease is shared, and cannot become exclusive"));
  });

  test("a task's time limit is what its job has left, and follows a change to that", async () => {
    const { site, ada } = rig;
    const { job, token } = await site.hold(ada, "--qpu=ibm_fez", "--time=10");
    await ada.sh("qrun sample flip.qasm out", { QRMI_LEASE: token });
    await site.cluster.admin("scontrol", "update", `JobId=${job}`, "TimeLimit=60");
    // In place of the next poll.
    await site.service.kill("SIGTERM");
    await site.serve();
    await site.admin("status");
    await ada.sh("qrun sample flip.qasm out", { QRMI_LEASE: token });
    const limits = (await jobsAtVendor()).map(({ timeout_secs }) => Math.ceil(timeout_secs / 600));
    expect(limits).toEqual([1, 6]);
  });

  test("programs for upstream's qrmi and for qiskit-ibm-runtime use the job's lease, and see no key", async () => {
    const { ada, site, direct } = rig;
    const parameters = { pubs: [[FLIP, null, 2]], version: 2, support_qiskit: false };
    ada.write("in.json", JSON.stringify({ program_id: "sampler", parameters }));
    ada.write(
      "ported.py",
      `from qiskit import QuantumCircuit
from qrmi import QiskitRuntimeService, QRMIService, SamplerV2, Session
from qrmi.primitives import ibm
flip = QuantumCircuit(1); flip.x(0); flip.measure_all()
[qpu] = QRMIService().resources()
token = qpu.acquire()
first = ibm.SamplerV2(qpu).run([flip], shots=3).result()
qpu.release(token)
with Session(QiskitRuntimeService().least_busy()) as session:
    second = SamplerV2(mode=session).run([flip], shots=4).result()
print(qpu.resource_type(), token, *(each[0].data.meas.get_counts() for each in (first, second)))`,
    );
    const script = "task_runner ibm_fez in.json out.json >runner.log 2>&1 && python ported.py && env > job.env";
    const { job, output } = await outputOf(`sbatch --qpu=ibm_fez --time=7 --wrap '${script}'`);
    expect(output).toBe("ResourceType.IBMQuantumSystem qrmi-job {'1': 3} {'1': 4}\n");
    expect(Object.values(read("out.json").results[0].data)).toMatchObject([{ samples: ["0x1", "0x1"] }]);
    expect(await site.admin("usage", "--job", job)).toMatchObject([{ tasks: 3 }]);
    expect(ada.read("job.env")).toContain("ibm_fez_QRMI_JOB_TIMEOUT_SECONDS=420\n");
    expect(ada.read("job.env")).not.toContain(direct.s3_accesstoken.split(":")[1]);
  });

  test("a pool or a selector takes the least busy QPU that fits, counting pending jobs", async () => {
    const { site, ada, bo } = rig;
    const chosen = async (qpu: string) =>
      (await site.cluster.job(await bo.sbatch([`--qpu=${qpu}`, "--hold"], "true"))).licenses;
    await site.hold(ada, "--qpu=ibm_fez");
    expect(await chosen("heron")).toBe("ibm_torino:1");
    await chosen("ibm_torino");
    await chosen("ibm_torino");
    const fitting = "qubits>=10&error<0.5";
    expect([await chosen(fitting), await chosen(fitting)]).toEqual(["ibm_fez:1", "ibm_fez:1"]);
    expect(await chosen("heron,ibm_fez")).toMatch(/^(ibm_torino:1,ibm_fez:1|ibm_fez:1,ibm_torino:1)$/);
    expect(await chosen("qubits>=13&simulated=yes")).toBe("sim:1");
    expect(await bo.sh("srun --qpu='qubits>=13' true")).toMatchObject(
      says(1, 'no QPU fits "qubits>=13": ibm_fez has qubits=12; ibm_torino has qubits=12; sim is a simulator'),
    );
    expect(await bo.sh("srun --qpu=heron,heron,heron true")).toMatchObject(says(1, "too few QPUs fit"));
  });

  test("selectors in qrun and Python choose among the job's QPUs, in salloc's shell too", async () => {
    const program = `from qrmi import SamplerV2, acquire, get_backend
print(get_backend("heron").name, SamplerV2(qpu="qubits<13").resource.name, acquire("type=simulator").name)`;
    const several = `from qrmi import acquire, get_backend
for _ in range(2):
    with acquire("ibm_fez", "heron") as both, acquire("ibm_torino"):
        print(*both.resources, get_backend("heron").name)`;
    rig.ada.write("several.py", several);
    const twice = "ibm_fez ibm_torino ibm_torino\n".repeat(2);
    expect((await rig.ada.sh("srun --qpu=ibm_fez,ibm_torino python several.py")).stdout).toBe(twice);
    rig.ada.write("choose.py", program);
    const script = "qrun sample flip.qasm out --qpu 'qubits>=10' >/dev/null && python choose.py";
    const { stdout } = await rig.ada.run("salloc", ["--qpu=sim,ibm_torino", "sh", "-c", script]);
    expect([read("out/task.json").resource, stdout]).toEqual(["ibm_torino", "ibm_torino ibm_torino sim\n"]);
  });
});
