import { chmodSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { type Behaviour, MockService } from "../c/mock-service.js";
import { isRunning } from "../support/processes.js";
import { eventually } from "../support/scratch.js";
import type { User } from "./cluster.js";
import { JOB_SUBMIT, missing, notice, SHOW, sanitizedCluster, variablesIn } from "./plugin-cluster.js";

const PLAN = { resources: ["sim"], mode: "shared", licenses: "sim:1", environment: { SLURM_QPU_REQUEST: "planned" } };

const wellBehaved: Behaviour = ({ op, args }) => {
  if (op === "job.plan") return [{ result: PLAN }];
  return [{ result: op === "job.acquire" ? { environment: { QRMI_LEASE: "token", QRMI_JOB_ID: args.job } } : {} }];
};

/** A site's own script, which calls ours. */
const SITE_SCRIPT = `
function slurm_job_submit(job, partitions, uid)
  job.comment = "seen by the site"
  return qrmi.job_submit(job, partitions, uid)
end
qrmi = dofile("${JOB_SUBMIT}")
`;

describe.skipIf(missing)(`the plugin, with a mock of the service${notice}`, () => {
  const rig = sanitizedCluster((cluster) => ({
    conf: "Licenses=sim:8,matlab:4\nGresTypes=qpu\nNodeName=DEFAULT Gres=qpu:sim:no_consume:8",
    jobSubmit: cluster.write("site.lua", SITE_SCRIPT),
  }));
  let service: MockService;
  let user: User;

  async function startService() {
    await service.start();
    chmodSync(service.endpoint.replace("ipc://", ""), 0o777);
  }

  beforeEach(async () => {
    user = rig.cluster.as("nobody");
    service ??= new MockService(`ipc://${rig.cluster.folder}/mock`);
    Object.assign(service, { behaviour: wellBehaved, requests: [], logins: [] });
    if (!service.isUp) await startService();
    waitAtMost(30);
  });
  afterAll(() => service?.stop());

  const waitAtMost = (seconds: number) => rig.plug(`endpoint=${service.endpoint} timeout=${seconds}`);
  const ops = () => service.requests.map(({ op }) => op);

  function at(op: string, behaviour: Behaviour) {
    service.behaviour = (request) => (request.op === op ? behaviour : wellBehaved)(request);
  }

  /** A batch job that was planned while all was well. */
  async function heldJob(script = "echo started") {
    const id = await user.sbatch(["--hold", "--qpu=sim"], script);
    return { id, release: () => rig.cluster.admin("scontrol", "release", id) };
  }

  describe("what it asks", () => {
    test("a job without QPUs makes no call and gets no variable", async () => {
      const { code, stdout } = await user.run("srun", ["-N2", "sh", "-c", SHOW]);
      expect({ code, stdout }).toEqual({ code: 0, stdout: "" });
      await rig.cluster.untilState(await user.sbatch([], "srun true"), "COMPLETED");
      expect(service.logins).toEqual([]);
    });

    test("options go as they were typed, and a step that inherits the lease asks nothing", async () => {
      const options = ["--qpu=a,b", "--q_backend", "qubits>=5&error<0.1", "--qpu-mode=m", "--gres=qpu:1", "-A", "lab"];
      const id = await user.sbatch(options, "srun true; srun true");
      await rig.cluster.untilState(id, "COMPLETED");
      expect(service.requests.map(({ op, args }) => [op, args])).toEqual([
        [
          "job.plan",
          {
            qpus: ["a,b", "qubits>=5&error<0.1"],
            mode: "m",
            gres: expect.stringMatching(/qpu:1$/),
            account: "lab",
            within: null,
          },
        ],
        ["job.acquire", { job: id, request: "planned", step: null }],
        ["job.check", { job: id }],
      ]);
      expect(service.logins.map(({ uid }) => uid)).toEqual([user.uid, user.uid, 0]);
    });

    test("the service gets the variables that it wants, and no others", async () => {
      at("job.acquire", (request) =>
        request.args.variables ? wellBehaved(request) : [{ result: { wants: ["KEY", "EMPTY", "UNSET", 7] } }],
      );
      const { code } = await user.run("srun", ["--qpu=sim", "true"], { KEY: "k=θ", KEY2: "no", EMPTY: "" });
      expect(code).toBe(0);
      const acquires = service.requests.filter(({ op }) => op === "job.acquire");
      expect(acquires.map(({ args }) => args.variables)).toEqual([undefined, { KEY: "k=θ" }]);
    });

    test("on a node the caller has nothing of root's, and Slurm's own processes never load ZeroMQ", async () => {
      let seen: { status: string; files: string[] } | undefined;
      at("job.acquire", (request) => {
        const caller = `/proc/${service.logins.at(-1)?.pid}`;
        const files = readdirSync(`${caller}/fd`).map((fd) => readlinkSync(`${caller}/fd/${fd}`));
        seen = { status: readFileSync(`${caller}/status`, "utf8"), files };
        return wellBehaved(request);
      });
      const srun = user.start("srun", ["--qpu=sim", "sh", "-c", 'echo "parent=$PPID."; cat']);
      const [, slurmstepd] = await srun.printed(/parent=(\d+)\./);
      for (const pid of [srun.child.pid, slurmstepd]) {
        const libraries = readFileSync(`/proc/${pid}/maps`, "utf8");
        expect(libraries).toMatch(/spank_qrmi\.so/);
        expect(libraries).not.toMatch(/libzmq/);
      }
      srun.child.stdin?.end();
      await srun.done;

      expect(seen?.status).toMatch(/^Uid:(\t65534){4}\nGid:(\t65534){4}$/m);
      expect(seen?.status).toMatch(/^Groups:\t(65534)? *$/m);
      expect(seen?.status).toMatch(/^CapPrm:\t0+$/m);
      expect(seen?.files.filter((file) => file.startsWith("/") && !/^\/dev\/(null|u?random)$/.test(file))).toEqual([]);
    });
  });

  describe("over TCP", () => {
    const remote = new MockService("tcp://127.0.0.1:*");
    beforeAll(() => remote.start().then(() => {}));
    afterAll(() => remote.stop());

    const [qpu, reason] = ["q".repeat(30_000), "0123456789".repeat(100)];

    /** What srun says of a service that refuses every job, when the endpoint has `key`. */
    async function refusal(key: string, seconds: number) {
      remote.requests = [];
      remote.behaviour = ({ op }) => [op === "job.plan" ? { error: { code: "x", message: reason } } : { result: {} }];
      const endpoint = `tcp://${key}@127.0.0.1:${remote.endpoint.split(":").at(-1)}`;
      rig.plug(`endpoint=${endpoint} timeout=${seconds} munge_socket=${rig.cluster.munge.socket}`);
      return (await user.run("srun", [`--qpu=${qpu}`, "true"])).stderr;
    }

    test("long messages pass whole", async () => {
      expect(await refusal(remote.key, 30)).toContain(reason);
      expect(remote.requests.map(({ op }) => op)).toEqual(["hello", "authenticate", "job.plan"]);
      expect(remote.requests[2].args.qpus).toEqual([qpu]);
    });

    test("a service that lacks the endpoint's key is told nothing", async () => {
      expect(await refusal(new MockService("tcp://").key, 1)).toMatch(/the endpoint's key is not its own/);
      expect(remote.requests).toEqual([]);
    });
  });

  const FAULTS: [string, Behaviour, RegExp][] = [
    ["is silent", () => [], /no answer from the service at ipc:\S+ in 1 s\./],
    ["sends garbage", () => ["\u0000{", "[]"], /no answer from the service/],
    ["answers nonsense", () => [{ result: [1] }], /cannot understand the answer from ipc:/],
    [
      "names a variable that cannot be",
      () => [{ result: { ...PLAN, environment: { QRMI_LEASE: "t", "A=B": "c" } } }],
      /cannot understand/,
    ],
    ["refuses", () => [{ error: { code: "x", message: "100%s\nof it is gone." } }], /100%s of it is gone\.$/m],
  ];

  test.for(FAULTS)("a service that %s stops a submission, and fails a job alone", async ([, behaviour, message]) => {
    const job = await heldJob();
    if (/no answer/.test(message.source)) waitAtMost(1);
    service.behaviour = behaviour;
    await job.release();

    const [refused, plain] = await Promise.all([user.run("srun", ["--qpu=sim", "true"]), user.run("srun", ["true"])]);
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/^srun: error: qrmi: .*\n$/) });
    expect(refused.stderr).toMatch(message);
    expect(plain.code).toBe(0);

    await rig.cluster.untilState(job.id, "FAILED");
    expect(user.output(job.id)).toMatch(/^.*error: qrmi: .*\n$/);
    expect(user.output(job.id)).toMatch(message);
  });

  test("an absent service stops a submission, and fails a job alone", async () => {
    const job = await heldJob();
    waitAtMost(1);
    await service.stop();
    await job.release();
    await expect(user.sbatch(["--qpu=sim"], "true")).rejects.toThrow(/qrmi: no answer .* Is `qrun serve` running/);
    await rig.cluster.untilState(job.id, "FAILED");
    expect(user.output(job.id)).toMatch(/qrmi: no answer .* Is `qrun serve` running/);
  });

  test("a job that starts during a restart of the service waits for it", async () => {
    const job = await heldJob(SHOW);
    await service.stop();
    await job.release();
    await rig.cluster.untilState(job.id, "RUNNING");
    await startService();
    await rig.cluster.untilState(job.id, "COMPLETED");
    expect(variablesIn(user.output(job.id)).QRMI_LEASE).toBe("token");
  });

  test("a refused step runs no task, and says why once for each node", async () => {
    at("job.acquire", () => [{ error: { code: "x", message: "no." } }]);
    const { code, stdout, stderr } = await user.run("srun", ["-N2", "-n6", "--qpu=sim", "echo", "started"]);
    expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
    expect(stderr.match(/qrmi: no\./g)).toHaveLength(2);
  });

  test("a job whose epilog gets no answer has still completed", async () => {
    const job = await user.sbatch(["--qpu=sim"], "until test -e go; do sleep 0.05; done");
    await eventually(() => ops().includes("job.acquire"));
    waitAtMost(1);
    at("job.check", () => []);
    user.write("go", "");
    await rig.cluster.untilState(job, "COMPLETED");
    expect(await rig.cluster.nodeStates()).toEqual({ n1: "idle", n2: "idle" });
  });

  test.for([
    ["SIGKILL", /the call to the service was ended by signal 9/],
    ["SIGSTOP", /the call to the service hung/],
  ] as const)("a caller that gets %s fails its job, and is not left behind", async ([signal, message]) => {
    const job = await heldJob();
    waitAtMost(signal === "SIGSTOP" ? 2 : 30);
    let caller = 0;
    at("job.acquire", () => {
      caller = Number(service.logins.at(-1)?.pid);
      process.kill(caller, signal);
      return [];
    });
    await job.release();
    await rig.cluster.untilState(job.id, "FAILED");
    expect(user.output(job.id)).toMatch(message);
    expect(isRunning(caller)).toBe(false);
  });

  test("a job that is cancelled while the service keeps it waiting ends without starting", async () => {
    const job = await heldJob();
    at("job.acquire", () => []);
    await job.release();
    await eventually(() => ops().includes("job.acquire"));
    await user.run("scancel", [job.id]);
    at("job.acquire", () => [{ error: { code: "invalid_job", message: "it has ended." } }]);
    await service.stop();
    await startService();
    await rig.cluster.untilState(job.id, "CANCELLED");
    expect(user.output(job.id)).not.toMatch(/started/);
    expect(ops()).toContain("job.check");
  });

  test("a mistake in plugstack.conf stops only jobs with QPUs", async () => {
    const job = await heldJob();
    for (const [args, message] of [
      ["", "needs a QRMI service, and nothing names one"],
      [`endpoint=${service.endpoint} timeout=60`, "timeout=60 is not a whole number of seconds from 1 to 30"],
      ["endpoint=tcp://127.0.0.1:0", "lacks the service's key"],
      ["/qrmi_config.json --env:A=a secret", "its argument 3 is none of"],
      ["-env:KEY=secret", 'its argument 1, "-env:KEY=", is none of'],
      [`endpiont=${service.endpoint}`, '"endpiont="'],
    ]) {
      rig.plug(args);
      await expect(user.sbatch(["--qpu=sim"], "true")).rejects.toThrow(message);
    }
    await job.release();
    expect((await user.run("srun", ["true"])).code).toBe(0);
    await rig.cluster.untilState(job.id, "FAILED");
    expect(user.output(job.id)).toMatch(/qrmi: tell your admin .* plugstack\.conf: .*"endpiont="/);
  });

  test("text that is not UTF-8 is refused in words", async () => {
    const { stderr } = await user.sh(`bad=$(printf '\\377'); srun --qpu=$bad true; srun --qpu=a --qpu-mode=$bad true`);
    expect(stderr).toMatch(/--qpu is not UTF-8\.\n.*request for QPUs is not UTF-8\.\n$/);
  });

  describe("job_submit.lua, called from a site's own", () => {
    const licensesOf = async (...args: string[]) =>
      (await rig.cluster.job(await user.sbatch(["--hold", ...args], "true"))).licenses;

    test("adds the plan's licences to the user's, and counts none twice", async () => {
      expect(await licensesOf("--qpu=sim")).toBe("sim:1");
      expect(await licensesOf("--qpu=sim", "-L", "matlab:2,sim")).toBe("matlab:2,sim:1");
      expect(await licensesOf("--qpu=sim", "-L", "sim:2,matlab,sim")).toBe("matlab,sim:3");
      expect(await licensesOf("-L", "matlab")).toBe("matlab");
      expect(await rig.cluster.admin("squeue", "--noheader", "--format=%k")).toBe("seen by the site\n".repeat(4));
    });

    test("lets only root change a job's licences", async () => {
      const { id } = await heldJob();
      for (const licenses of ["", "matlab"]) {
        const { code, stderr } = await user.run("scontrol", ["update", `JobId=${id}`, `Licenses=${licenses}`]);
        expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringMatching(/denied/) });
      }
      expect((await user.run("scontrol", ["update", `JobId=${id}`, "JobName=renamed"])).code).toBe(0);
      expect((await rig.cluster.job(id)).licenses).toBe("sim:1");
      await rig.cluster.admin("scontrol", "update", `JobId=${id}`, "Licenses=sim:2");
      expect((await rig.cluster.job(id)).licenses).toBe("sim:2");
    });

    test("refuses a QPU that is named as a GRES where the plugin is absent", async () => {
      rig.cluster.setPlugstack("");
      for (const gres of ["qpu:sim", "qpu:sim:1"])
        await expect(licensesOf(`--gres=${gres}`)).rejects.toThrow(/did not see --gres=qpu:sim, .* Use --qpu=sim\./);
      await expect(licensesOf("--gres=qpu:%s%n%")).rejects.toThrow("did not see --gres=qpu:%s%n%, ");
      expect(await licensesOf("--gres=qpu:2")).toBe("");
    });
  });
});
