import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { sha256 } from "../../src/host/digest.js";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { BELL, ENDLESS, sampler, TWO_ANGLES } from "../support/payloads.js";
import { PYTHON, QRUN } from "../support/processes.js";
import { eventually } from "../support/scratch.js";
import { Account, startSite } from "../support/site.js";

const example = (name: string) => join(PACKAGE_ROOT, "examples", name);

/** Runs qrun on a pseudo-terminal, where what we write to its input is typed. */
function onTerminal(user: Account, ...args: string[]) {
  const program = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
  return user.spawn(PYTHON, ["-c", program, process.execPath, QRUN, ...args], { TERM: "xterm" });
}

describe("sample and estimate", () => {
  test("with no set-up, a payload is sampled into three files and a histogram", async () => {
    const user = new Account();
    const { code, stdout } = await user.qrun("sample", example("bell.json"), "out/");
    expect(code).toBe(0);
    expect(readdirSync(join(user.folder, "out")).sort()).toEqual(["counts.json", "result.json", "task.json"]);
    const [{ meas }] = user.read("out/counts.json");
    expect(meas).toEqual({ "00": expect.closeTo(512, -2.3), "11": 1024 - meas["00"] });
    expect(stdout).toMatch(
      new RegExp(`00 +${meas["00"]} +[\\d.]+% +█+.*\n +11 .*\n\nTask \\w+ ran on local \\(simulated\\)`),
    );
    expect(user.read("out/task.json")).toMatchObject({
      state: "completed",
      resource: "local",
      simulated: true,
      vendor_id: null,
      calibrated_at: null,
      payload_sha256: sha256(readFileSync(example("bell.json"))),
      running_seconds: expect.any(Number),
    });
  });

  test("circuit files take their shots, seed, values and observables from the command line", async () => {
    const user = new Account();
    const sample = async (...args) => (await user.json("sample", ...args)).counts;
    const ghz = (seed) => sample(example("ghz.qasm"), "out", "--shots", "5000", "--seed", seed);
    const first = await ghz("1");
    expect(first[0].meas["000"] + first[0].meas["111"]).toBe(5000);
    expect(await ghz("1")).toEqual(first);
    expect(await ghz("2")).not.toEqual(first);

    const values = JSON.stringify([[[Math.PI, 0]], [[0, Math.PI]]]);
    expect(await sample(user.write("two.qasm", TWO_ANGLES), "out", "--values", values, "--shots", "3")).toEqual([
      { c: [[{ "01": 3 }], [{ 10: 3 }]] },
    ]);
    user.write("old.qasm", 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncreg c[2];\nx q[1];\nmeasure q -> c;');
    expect(await sample("old.qasm", "out")).toEqual([{ c: { 10: 4096 } }]);

    await user.qrun(
      "estimate",
      example("ghz.qasm"),
      "out",
      "--observable",
      "XXX",
      "--observable",
      '{"ZZI": -2}',
      "--precision",
      "0",
    );
    expect(user.read("out/values.json")).toEqual([
      { evs: [expect.closeTo(1, 9), expect.closeTo(-2, 9)], stds: [0, 0] },
    ]);
  });

  test("an estimate is shown as a table of values", async () => {
    const { stdout } = await new Account().qrun("estimate", example("sweep.json"), "out");
    expect(stdout.split("\n").slice(0, 4)).toEqual([
      "pub          value  std error",
      "0[0, 0]   1.000000   0.000000",
      "0[0, 1]   0.000000   0.000000",
      "0[0, 2]  -1.000000   0.000000",
    ]);
  });

  test("a bad payload, folder, QPU or option is refused before there is a task", async () => {
    const site = await startSite();
    const bell = example("bell.json");
    for (const [args, code, message] of [
      [[example("sweep.json"), "out"], 2, "sweep.json: this is an Estimator payload"],
      [[site.write("broken.json", '{"pubs": [}'), "out"], 2, "qrun: broken.json:1:11: broken JSON"],
      [["absent.json", "out"], 2, "cannot read absent.json: no such file"],
      [[bell, "qpu.conf/out"], 6, "cannot write to the output folder qpu.conf/out"],
      [[bell, "/proc/new/out"], 6, "cannot write to the output folder /proc/new/out"],
      [[bell, "/proc"], 6, "cannot write to the output folder /proc"],
      [[bell, "out", "--qpu", "sin"], 2, 'qrun: unknown QPU "sin". Did you mean sim?\n'],
      [[bell, "out", "--shots", "1e3"], 2, "must be a whole number of 1 or more"],
      [[bell], 2, "missing required argument 'out'"],
    ]) {
      expect(await site.qrun("sample", ...args)).toEqual({
        code,
        stdout: "",
        stderr: expect.stringContaining(message),
      });
    }
    expect(await site.json("tasks")).toEqual([]);
  });

  test("a task that fails gives its reason and a code other than 0, and spoils no earlier result", async () => {
    const site = await startSite("name=sim type=simulator memory_mb=16");
    await site.qrun("sample", example("bell.json"), "out");
    const earlier = site.read("out/task.json");
    const pairs = Array.from(
      { length: 300 },
      (_, at) => `rx(${at + 1}) q[${at % 23}]; cx q[${at % 23}], q[${(at + 1 + (at % 7)) % 23}];`,
    );
    site.write("large.qasm", `include "stdgates.inc"; qubit[23] q; bit[23] c; ${pairs.join("")} c = measure q;`);
    site.write("typo.qasm", BELL.replace("cx", "xc"));
    site.write("typo.json", { pubs: [BELL, BELL.replace("cx", "xc")] });

    expect(await site.qrun("sample", "large.qasm", "out")).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/23 qubits.*needs 128 MiB of memory/),
    });
    expect(await site.qrun("sample", "typo.qasm", "out")).toMatchObject({
      code: 2,
      stderr: "qrun: typo.qasm:6: in OpenQASM 3: gate 'xc' is not defined.\n",
    });
    expect((await site.json("sample", "typo.json", "out")).error).toEqual({
      code: "invalid_input",
      message: expect.stringMatching(/^typo.json: pub 1, line 6:/),
    });
    expect(site.read("out/task.json")).toEqual(earlier);
  });

  test.each([
    ["SIGINT", 130],
    ["SIGTERM", 143],
  ] as const)("%s cancels the task and releases the lease", async (signal, code) => {
    const site = await startSite();
    const client = site.connect();
    const run = site.start(["sample", site.write("endless.qasm", ENDLESS), "out"]);
    const { id } = await eventually(async () => (await client.tasks()).find(({ state }) => state === "running"));
    expect((await run.kill(signal)).code).toBe(code);
    expect((await client.wait(id)).task.error.message).toContain("its owner asked");
    await client.acquire("sim", { mode: "exclusive", timeoutMs: 0 });
    expect(readdirSync(join(site.folder, "out"))).toEqual([]);
  });

  test("a terminal shows what is being waited for, and Ctrl-C works even while the service is away", async () => {
    const site = await startSite();
    await site.hold("--mode", "exclusive");
    const run = onTerminal(site, "sample", example("bell.json"), "out");
    await run.printed(/\[Kqrun: waiting for sim: held exclusively by qrun hold \(pid \d+\) \(\d+ s\)/);
    await site.service.kill();
    await run.printed(/waiting for the service at/);
    run.child.stdin.write("\x03");
    expect((await run.done).code).toBe(130);
  });
});

describe("hold", () => {
  test("the command sees a job's variables, runs its tasks under the lease, and gives its exit code", async () => {
    const site = await startSite("name=a type=simulator\nname=b type=simulator");
    const script = `env | grep _QPU_ | sort; ${QRUN} sample ${example("bell.json")} out --json >/dev/null; exit 42`;
    const { code, stdout } = await site.qrun(
      "hold",
      "--qpu",
      "b",
      "--qpu",
      "a",
      "--mode",
      "exclusive",
      "--",
      "sh",
      "-c",
      script,
    );
    expect(code).toBe(42);
    expect(stdout.trim().split("\n")).toEqual([
      "QRMI_JOB_QPU_RESOURCES=b,a",
      "QRMI_JOB_QPU_TYPES=simulator,simulator",
      "SLURM_JOB_QPU_RESOURCES=b,a",
      "SLURM_JOB_QPU_TYPES=simulator,simulator",
      "SLURM_QPU_COUNT=2",
      "SLURM_QPU_NAMES=b:a",
    ]);
    expect(site.read("out/task.json").resource).toBe("b");
    expect(await site.json("resources")).toMatchObject([{ state: "idle" }, { state: "idle" }]);
  });

  test("several resources are granted together or not at all, and a wait can time out or be stopped", async () => {
    const site = await startSite("name=a type=simulator\nname=b type=simulator");
    const holder = await site.hold("--qpu", "b");
    const both = site.start(["hold", "--qpu", "a,b", "touch", "ran"]);
    await both.printed(/waiting for b: held by qrun hold/);
    expect(await site.json("resources")).toMatchObject([
      { leases: { shared: 0 }, waiting_leases: 1 },
      { leases: { shared: 1 } },
    ]);
    expect((await both.kill("SIGTERM")).code).toBe(143);
    expect(await site.qrun("hold", "--qpu", "b", "--timeout", "0.1", "touch", "ran")).toMatchObject({ code: 4 });
    expect(existsSync(join(site.folder, "ran"))).toBe(false);

    expect(await site.start(["hold", "--qpu", "b", "true"], { QRMI_LEASE: holder.token }).done).toMatchObject({
      code: 4,
      stderr: expect.stringContaining("would never end"),
    });
    expect(await site.qrun("hold", "--qpu", "a", "no-such-command")).toMatchObject({ code: 127 });
    expect(await site.qrun("hold", "true")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("Choose one of a, b"),
    });
  });

  test("a signal reaches the command once, whether it comes from kill or from the terminal", async () => {
    const site = await startSite();
    const count = [
      "-e",
      "let n = 0; process.on('SIGINT', () => n++ || setTimeout(() => process.exit(n), 500)); console.log('ready'); setInterval(() => {}, 9999)",
    ];
    const typed = onTerminal(site, "hold", "--", process.execPath, ...count);
    await typed.printed(/ready/);
    typed.child.stdin.write("\x03");
    expect((await typed.done).code).toBe(1);

    const killed = site.start(["hold", "--", "sh", "-c", "echo ready; exec cat"]);
    await killed.printed(/ready/);
    expect((await killed.kill("SIGTERM")).code).toBe(143);
    await site.connect().acquire("sim", { timeoutMs: 0 });
  });
});

test("tasks, result, logs and cancel work on the tasks of another program", async () => {
  const site = await startSite();
  const client = site.connect();
  const [endless, bell] = [await client.submit(sampler(ENDLESS)), await client.submit(sampler(BELL, null, 8))];
  const fetching = site.start(["result", bell.id, "out"]);
  await fetching.printed(/waiting for a lane on sim: 1 task running/);
  expect((await site.qrun("tasks")).stdout).toMatch(
    new RegExp(`^ID +STATE.*\n${endless.id} .*\n${bell.id} +queued +sim +sampler`),
  );

  expect(await site.qrun("cancel", endless.id)).toMatchObject({
    code: 0,
    stdout: `Task ${endless.id} is cancelled.\n`,
  });
  expect((await fetching.done).code).toBe(0);
  expect(site.read("out/task.json")).toMatchObject({ id: bell.id, usage: { shots: 8 } });
  expect((await site.qrun("cancel", bell.id)).stdout).toContain("had already completed");
  expect((await site.qrun("logs", endless.id)).stdout).toMatch(/queued for sim.*cancelled: the task was cancelled/s);
  expect((await site.qrun("result", endless.id, "out")).code).toBe(5);
  expect(await site.qrun("logs", "nonsense")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('you have no task "nonsense"'),
  });
  expect(await site.json("tasks", "--limit", "1")).toMatchObject([{ id: bell.id }]);
});

test("resources and target describe a device, for people and for scripts", async ({ skip }) => {
  const files = join(PACKAGE_ROOT, "..", "shared", "data", "ibm", "backend-manila");
  skip(!existsSync(`${files}.properties.json`), "the sample data in ../shared/data is absent");
  const site = await startSite(
    `name=manila type=simulator lanes=2 configuration=${files}.configuration.json properties=${files}.properties.json`,
  );
  expect((await site.qrun("resources")).stdout).toMatch(/\nmanila +simulator +5 +2 +idle +0 +0 +-\n/);
  const { configuration, properties } = JSON.parse((await site.qrun("target", "manila")).stdout);
  expect([configuration, properties]).toEqual(
    ["configuration", "properties"].map((part) => JSON.parse(readFileSync(`${files}.${part}.json`, "utf8"))),
  );
  expect((await onTerminal(site, "target").done).stdout).toMatch(/couplings +0-1 1-2 2-3 3-4.*T1 +145 us/s);

  const { counts } = await site.json("sample", join(files, "..", "sampler-qasm3.input.json"), "out", "--shots", "2000");
  expect(counts[0].meas["01"] + counts[0].meas["10"]).toBeGreaterThan(60);
  expect(site.read("out/task.json").calibrated_at).toBe("2024-05-27T15:27:23-03:00");
  expect(await site.qrun("sample", example("bell.json"), "out")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("manila has no instruction 'cz'"),
  });
});
