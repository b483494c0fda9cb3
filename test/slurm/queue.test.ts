/** Slurm alone decides who goes next, and a lease ends however its job does. */
import { describe, expect, onTestFinished, test } from "vitest";
import { ENDLESS } from "../support/payloads.js";
import { environmentOf, isRunning, leavesBelow } from "../support/processes.js";
import { configFor } from "../support/vendor.js";
import { missing, notice, says, sharedSite } from "./shared-site.js";

const PREEMPTION = `PreemptType=preempt/partition_prio
PreemptMode=CANCEL
PartitionName=low Nodes=n2 PriorityTier=0
PartitionName=high Nodes=n2 PriorityTier=10 PreemptMode=OFF
SlurmdTimeout=5`;

describe.skipIf(missing)(`on a cluster of two nodes${notice}`, () => {
  const config = (direct, keys = "") =>
    `name=sim type=simulator lanes=2 on_demand_jobs=2 ${keys}\n${configFor(direct, { name: "da", lanes: 2, on_demand_jobs: 2 })}`;
  const rig = sharedSite([], (direct) => ({ config: config(direct), conf: PREEMPTION }));

  /** Until the test ends. An endless task stays running, and takes no core while Slurm lets its time pass. */
  function freezeWorkers() {
    const workers = leavesBelow(rig.site.service.child.pid).filter((pid) => environmentOf(pid).includes("PYTHONPATH="));
    const signal = (name: NodeJS.Signals) => {
      for (const pid of workers.filter(isRunning)) process.kill(pid, name);
    };
    signal("SIGSTOP");
    onTestFinished(() => signal("SIGCONT"));
  }

  /** A job with a task on each resource that runs until it is cancelled. */
  async function busyJob(...options: string[]) {
    const { site, ada, direct } = rig;
    ada.write("endless.qasm", ENDLESS);
    await direct.fault({ on: "task", do: "hold" });
    // In sessions of their own, so that they outlive the job and cannot cancel their tasks themselves.
    const start = (qpu, file) => `(setsid qrun sample ${file} out-${qpu} --qpu ${qpu} &)`;
    const script = `${start("sim", "endless.qasm")}; ${start("da", "flip.qasm")}; echo "token=$QRMI_LEASE."
      until [ -e end-$SLURM_JOB_ID ]; do sleep 0.2; done`;
    const job = await ada.sbatch(["--qpu=sim,da", "--open-mode=append", ...options], script);
    const isBusy = async () =>
      (await site.admin("status")).leases.some((each) => each.job === job && each.running_tasks === 2);
    await site.cluster.until("two tasks", isBusy);
    await site.cluster.until("the vendor's job", async () =>
      (await direct.state()).jobs.some(({ deleted }) => !deleted),
    );
    await site.cluster.until("the simulation", async () => {
      const tasks = JSON.parse((await ada.sh("qrun tasks --json")).stdout);
      return tasks.some((task) => task.job === job && task.resource === "sim" && task.state === "running");
    });
    freezeWorkers();
    return job;
  }

  async function expectReleased(job: string) {
    const { site, ada, direct } = rig;
    const { lease } = await site.untilLogged(job, "granted");
    expect(await site.untilLogged(job, "ended")).toMatchObject({ lease, reason: "job-ended" });
    await site.cluster.until("the vendor's job to go", async () =>
      (await direct.state()).jobs.every(({ deleted }) => deleted),
    );
    await site.cluster.until("the lanes", async () =>
      (await site.admin("status")).leases.every(({ id }) => id !== lease),
    );
    const tasks = JSON.parse((await ada.sh("qrun tasks --json")).stdout).filter((task) => task.lease_id === lease);
    expect(tasks.map(({ state }) => state)).toEqual(["cancelled", "cancelled"]);
  }

  test.each(["sim", "da"])(
    "a job that waits for %s stays pending with no CPU, and each mode takes its licences",
    async (qpu) => {
      const { site, ada, bo } = rig;
      const { cluster } = site;
      const modes = ["shared", "shared", "on-demand", "on-demand"];
      const holders = await Promise.all(modes.map((mode) => site.hold(ada, `--qpu=${qpu}`, `--qpu-mode=${mode}`)));
      const all = await bo.sbatch([`--qpu=${qpu},exclusive=true`], "qrun sample flip.qasm out");
      const licenses = await Promise.all(
        [holders[0].job, holders[2].job, all].map(async (id) => (await cluster.job(id)).licenses),
      );
      expect(licenses).toEqual([`${qpu}:1`, `${qpu}_ondemand:1`, `${qpu}:2,${qpu}_ondemand:2`]);
      expect(await site.untilKeptPending(all)).toBe("Licenses");
      expect(await cluster.admin("sinfo", "--noheader", "--partition=main", "--format=%C")).toBe("4/4/0/8\n");
      expect(await bo.sh("srun true")).toMatchObject({ code: 0 });
      expect(site.audit(all)).toEqual([]);

      await ada.run(
        "scancel",
        holders.map(({ job }) => job),
      );
      await cluster.untilState(all, "COMPLETED");
      expect(await site.untilLogged(all, "granted")).toMatchObject({
        mode: "exclusive",
        user: "games",
        resources: [qpu],
      });
      expect(JSON.parse(bo.read("out/counts.json"))).toEqual([{ c: { "01": 4096 } }]);
    },
  );

  test("leases go only to jobs that hold the licences, unless the admin allows otherwise", async () => {
    const { site, ada, direct } = rig;
    const claim = "SLURM_QPU_REQUEST=exclusive:sim qrun sample flip.qasm out";
    const tries = [
      "srun qrun sample flip.qasm out",
      "qrun hold --qpu sim -- true",
      "qrun sample flip.qasm out --qpu da",
    ];
    expect(await Promise.all([...tries, `srun -L sim:2 env ${claim}`].map((each) => ada.sh(each)))).toMatchObject([
      says(2, "this program has no QPU. Add --qpu=NAME to sbatch, srun or salloc, with one of sim, da."),
      says(8, "sim is given only to Slurm jobs that ask for it. Add --qpu=sim"),
      says(8, "da is given only to Slurm jobs"),
      says(4, "needs the licences sim:2,sim_ondemand:2 for its QPUs, and has sim:2."),
    ]);
    expect(await ada.sh("srun --qpu=sim qrun sample flip.qasm out --qpu da")).toMatchObject(
      says(4, "covers sim but not da"),
    );

    const { job } = await site.hold(ada, "--qpu=da");
    await site.cluster.admin("scontrol", "update", `JobId=${job}`, "Licenses=");
    expect(await site.untilLogged(job, "ended")).toMatchObject({ reason: "revoked" });
    await ada.sh(`scancel ${job}`);

    await site.reconfigure(
      config(direct, "outside_jobs=yes allow_users=games allow_accounts=chem").replace("lanes=2", "lanes=3"),
    );
    expect(await rig.bo.sh("qrun hold --qpu sim -- qrun sample flip.qasm out")).toMatchObject({ code: 0 });
    expect(await rig.bo.sh("qrun sample flip.qasm out")).toMatchObject(says(2, "a program can name only sim."));
    const chosen = "qrun sample flip.qasm out --qpu 'lanes>1&simulated=yes' --json";
    for (let turn = 0; turn < 2; turn++) expect(JSON.parse((await rig.bo.sh(chosen)).stdout).resource).toBe("sim");
    // This cluster takes any word for an account.
    expect(await ada.sh("srun --qpu=sim -A chem true")).toMatchObject(says(1, "nobody may not use sim"));
    expect(await ada.sh("srun -L sim -A chem env SLURM_QPU_REQUEST=shared:sim qrun resources")).toMatchObject({
      code: 8,
    });
    expect((await site.admin("status")).warnings).toEqual([
      "Slurm has sim:2,sim_ondemand:2 for sim, and its config needs sim:3,sim_ondemand:2.",
      expect.stringContaining("lacks AccountingStorageEnforce=associations"),
    ]);
    await site.reconfigure(config(direct));
  });

  test("jobs stay pending while their QPU is drained or offline, and one that has it goes on", async () => {
    const { site, ada, bo, direct } = rig;
    const began = Date.now();
    const holder = await site.hold(ada, "--qpu=sim");
    expect(await site.admin("drain", "sim", "--reason", "new cables")).toEqual({
      leases: 1,
      reserved: true,
      warnings: [],
    });
    await direct.post("backend", { status: "offline" });
    const reservations = () => site.cluster.admin("scontrol", "--oneliner", "show", "reservations");
    await site.cluster.until("a reservation", async () =>
      /qrmi_da.*Licenses=da:2,da_ondemand:2/.test(await reservations()),
    );

    const options = [["--qpu=sim"], ["--qpu=sim", "--qpu-mode=on-demand"], ["--qpu=da"]];
    const jobs = await Promise.all(options.map((each) => bo.sbatch(each, "qrun sample flip.qasm out-%j")));
    // Slurm has passed over all three by the time that it starts a later job. It gives a reason only for the first.
    expect(await bo.sh("srun true")).toMatchObject({ code: 0 });
    expect(await site.untilKeptPending(String(Math.min(...jobs.map(Number))))).toBe("Licenses");
    expect(await ada.sh("qrun sample flip.qasm out", { QRMI_LEASE: holder.token })).toMatchObject({ code: 0 });
    const { stdout } = await site.as("root").sh("qrun admin status");
    expect(stdout).toMatch(/sim: drained by root \(new cables\)\.[\s\S]*Slurm keeps the jobs for da pending/);
    expect(stdout).toMatch(new RegExp(`nobody +job ${holder.job} +sim +shared +held`));
    for (const job of jobs) expect((await site.cluster.job(job)).state).toBe("PENDING");
    const metrics = await site.metrics();
    expect(metrics.qrmi_slurm_last_contact_timestamp_seconds).toBeGreaterThan(began / 1000);
    expect(metrics).toMatchObject({
      'qrmi_resource_state{resource="da",state="unavailable"}': 1,
      'qrmi_lanes_held_idle{resource="sim"}': 1,
      'qrmi_slurm_pending_lanes{resource="da"}': expect.any(Number),
    });

    await Promise.all([site.admin("resume", "sim"), direct.post("backend", { status: "online" })]);
    for (const job of jobs) await site.cluster.untilState(job, "COMPLETED");
    expect(await reservations()).toContain("No reservations");
  });

  test("a revoked lease stays revoked for the rest of its job", async () => {
    const { site, ada } = rig;
    const job = await busyJob();
    const { stdout } = await site.as("root").sh("qrun admin revoke --user nobody --qpu da");
    expect(stdout).toMatch(new RegExp(`^Revoked 1 lease:[\\s\\S]*scancel ${job}\n$`));
    await site.untilPrinted(ada, job, /(cancelled: its lease was revoked by the site[\s\S]*){2}/);
    const again = await ada.sh("qrun sample flip.qasm out", { SLURM_JOB_ID: job, SLURM_QPU_REQUEST: "shared:sim,da" });
    expect(again).toMatchObject(says(4, "was revoked by the site"));
    expect(site.audit().findLast(({ event }) => event === "ordered")).toMatchObject({
      op: "admin.revoke",
      user: "root",
    });
    const step = `srun --jobid=${job} sh -c 'echo classical; qrun sample flip.qasm out'`;
    expect(await ada.sh(step, { SLURM_JOB_ID: job, SLURM_QPU_REQUEST: "shared:sim,da" })).toMatchObject({
      ...says(4, "was revoked by the site"),
      stdout: "classical\n",
    });
  });

  test("an array's id means all of its tasks, and status names jobs that hold licences with no lease", async () => {
    const { site, ada, bo } = rig;
    const taker = await bo.sbatch(["--licenses=da"], "exec sleep 600");
    const array = await ada.sbatch(["--qpu=sim", "--array=1,10"], "qrun sample flip.qasm out-%a; exec sleep 600");
    for (const index of [1, 10]) await site.untilPrinted(ada, `${array}_${index}`, /Results are in/);
    const tasksOf = async (job) => (await site.admin("usage", "--job", job, "--by", "resource"))[0].tasks;
    expect([await tasksOf(array), await tasksOf(`${array}_1`)]).toEqual([2, 1]);
    expect((await site.as("root").sh(`qrun admin revoke --job ${array}_10`)).stdout).toMatch(
      /^Revoked 1 lease[\s\S]*scancel \d+_10\n$/,
    );
    const warned = () => site.admin("status").then(({ warnings }) => warnings.length === 2 && warnings.sort());
    expect(await site.cluster.until("two warnings", warned)).toEqual([
      expect.stringContaining(`job ${taker} of uid 5 holds licences of da and no lease`),
      expect.stringContaining(`job ${array}_10 of uid 65534 holds licences of sim`),
    ]);
    expect(await site.admin("revoke", "--job", array)).toMatchObject([{ array_task: `${array}_1` }]);
  });

  test.each([
    ["exit", [], "COMPLETED", (job) => rig.ada.write(`end-${job}`, "")],
    ["scancel", [], "CANCELLED", (job) => rig.ada.sh(`scancel ${job}`)],
    ["preemption", ["--partition=low", "-c4"], "PREEMPTED", () => rig.bo.sh("srun --partition=high true")],
    ["its time limit", ["--time=5"], "TIMEOUT", (job) => rig.site.cluster.expire(job)],
  ])("a job that ends by %s is released, and its tasks are cancelled", async (_, options, state, end) => {
    const job = await busyJob(...options);
    await end(job);
    await rig.site.cluster.untilState(job, state);
    await expectReleased(job);
  });

  test("a requeued job gets a new lease, and its old token is dead", async () => {
    const { site, ada } = rig;
    const job = await busyJob();
    await ada.sh(`scontrol requeue ${job}`);
    await expectReleased(job);
    const [, before, after] = await site.untilPrinted(ada, job, /token=(\w+)\.[\s\S]*token=(\w+)\./);
    const tries = await Promise.all([before, after].map((QRMI_LEASE) => ada.sh("qrun resources", { QRMI_LEASE })));
    expect(tries).toMatchObject([says(4, "ended with its job"), { code: 0 }]);
  });

  test("a lease outlives a restart of the service, unless its job has ended meanwhile", async () => {
    const { site, ada } = rig;
    const [kept, ended] = [await site.hold(ada, "--qpu=sim"), await site.hold(ada, "--qpu=sim,da")];
    await site.service.kill();
    await ada.sh(`scancel ${ended.job}`);
    await site.cluster.untilState(ended.job, "CANCELLED");
    await site.serve();
    expect(await site.untilLogged(ended.job, "ended")).toMatchObject({ reason: "job-ended" });
    expect(await ada.sh("qrun sample flip.qasm out", { QRMI_LEASE: kept.token })).toMatchObject({ code: 0 });
  });

  test("a job whose node is lost is released, though no hook runs", async () => {
    const { cluster } = rig.site;
    const job = await busyJob("--nodelist=n2", "--no-requeue");
    await cluster.killNode("n2");
    await cluster.untilState(job, "NODE_FAIL");
    await expectReleased(job);
    rig.ada.write(`end-${job}`, "");
    await cluster.startNode("n2");
  });
});
