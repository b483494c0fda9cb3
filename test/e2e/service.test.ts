import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { BELL, ENDLESS, sampler } from "../support/payloads.js";
import { childrenOf, environmentOf, isRunning } from "../support/processes.js";
import { eventually } from "../support/scratch.js";
import { Site, startSite } from "../support/site.js";

const isRunningTask = (client, id) => async () => (await client.status(id)).state === "running";

test("a lease ends when its holder is killed, its task is cancelled, and the next in line gets the QPU", async () => {
  const site = await startSite();
  const holder = await site.hold();
  const inJob = site.connect({ QRMI_LEASE: holder.token });
  const { id } = await inJob.submit(sampler(ENDLESS));
  await holder.kill();
  await expect(site.connect().acquire("sim", { timeoutMs: 15_000 })).resolves.toMatchObject({ resources: ["sim"] });
  expect((await inJob.status(id)).error.message).toContain("its holder went away");
  await expect(inJob.submit(sampler(BELL))).rejects.toMatchObject({ code: "lease_ended" });
});

test("over TCP too, a holder keeps its lease while its event loop is blocked and loses it when it dies", async () => {
  const site = await new Site().serveWithTcp("name=a type=simulator\nname=b type=simulator");
  const program = `const { Client } = await import(${JSON.stringify(join(import.meta.dirname, "../../dist/src/client/index.js"))});
    await new Client().acquire(process.argv[1]);
    console.log("held");
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`;
  const [busy, doomed] = ["a", "b"].map((name) =>
    site.spawn(process.execPath, ["--input-type=module", "-e", program, name]),
  );
  await Promise.all([busy.printed(/held/), doomed.printed(/held/)]);
  await doomed.kill();
  const client = site.connect();
  await Promise.all([
    expect(client.acquire("a", { timeoutMs: 16_000 })).rejects.toMatchObject({ code: "timeout" }),
    expect(client.acquire("b", { timeoutMs: 15_000 })).resolves.toMatchObject({ resources: ["b"] }),
  ]);
});

test.each(["SIGKILL", "SIGTERM"] as const)(
  "after %s and a restart, leases, tasks and results are there and clients carry on",
  async (signal) => {
    const site = await startSite();
    const client = site.connect();
    const earlier = await client.run(sampler(BELL));
    const lease = await client.acquire("sim", { mode: "exclusive" });
    // A stopped worker keeps the task running for as long as the test needs.
    const [worker] = site.workers();
    process.kill(worker, "SIGSTOP");
    await client.submit(sampler(BELL, null, 5), { lease, id: "interrupted" });
    const interrupted = client.wait("interrupted");
    await eventually(isRunningTask(client, "interrupted"));
    const queued = site.start(["sample", site.write("bell.qasm", BELL), "out"]);
    await queued.printed(/held exclusively/);
    const next = site.start(["hold", "--mode", "exclusive", "true"]);
    await next.printed(/1 request ahead/);

    expect((await site.service.kill(signal)).code).toBe(signal === "SIGTERM" ? 0 : null);
    await eventually(() => !isRunning(worker));
    await site.serve();

    expect((await interrupted).task).toMatchObject({ state: "completed", usage: { shots: 5 } });
    expect(await client.logs("interrupted")).toContain("The service was restarted");
    expect((await client.wait(earlier.task.id)).result).toEqual(earlier.result);
    expect(await client.resources()).toMatchObject([{ leases: { exclusive: 1 }, waiting_leases: 2 }]);
    await lease.release();
    expect([(await queued.done).code, (await next.done).code]).toEqual([0, 0]);
    expect(await client.tasks()).toHaveLength(3);
    expect(readFileSync(join(site.folder, "state", "state.db-wal")).includes(lease.token)).toBe(false);
  },
);

test("a crash of the worker fails that one task, with the reason", async () => {
  const site = new Site();
  site.env.QRMI_WARM_UP = "yes";
  await site.serve("name=sim type=simulator");
  const client = site.connect();
  const [doomed, next] = [await client.submit(sampler(ENDLESS)), await client.submit(sampler(BELL))];
  await eventually(isRunningTask(client, doomed.id));
  // Through its launcher: the first process of a PID namespace gets such a signal only from a real fault.
  process.kill(childrenOf(site.service.child.pid)[0], "SIGSEGV");
  expect((await client.wait(doomed.id)).task).toMatchObject({
    state: "failed",
    error: { code: "worker_crashed", message: expect.stringContaining("killed by SIGSEGV") },
  });
  expect((await client.wait(next.id)).task.state).toBe("completed");

  const [idle] = site.workers();
  process.kill(idle, "SIGKILL");
  await eventually(() => !existsSync(`/proc/${idle}`));
  expect((await client.run(sampler(BELL))).task.state).toBe("completed");
});

test("unless QRMI_WARM_UP says no, a worker is ready before the first task, and another after a cancel", async () => {
  const [warm, cold] = [new Site(), new Site()];
  Object.assign(warm.env, { QRMI_WARM_UP: undefined, QRMI_OPTIMISE_EARLY: undefined, QRMI_LOG_LEVEL: "debug" });
  await Promise.all([warm, cold].map((site) => site.serve("name=sim type=simulator")));
  await warm.service.printed(/worker ready/);
  const [client, workers] = [warm.connect(), warm.workers()];
  const { id } = await client.submit(sampler(ENDLESS));
  await eventually(isRunningTask(client, id));
  expect(warm.workers()).toEqual(workers);
  await client.cancel(id);
  await warm.service.printed(/worker ready.*worker ready/s);
  expect((await client.run(sampler(BELL))).task.state).toBe("completed");
  expect([warm.workers().length, cold.workers().length]).toEqual([1, 0]);
});

test("one warm worker serves task after task, and sees none of the service's secrets", async () => {
  const site = new Site();
  Object.assign(site.env, { AWS_SECRET_ACCESS_KEY: "hush", QRMI_WARM_UP: "yes" });
  await site.serve("name=sim type=simulator lanes=2");
  const client = site.connect();
  await client.run(sampler(BELL));
  const workers = site.workers();
  for (let count = 0; count < 5; count++) await client.run(sampler(BELL));
  expect(site.workers()).toEqual(workers);
  expect(workers).toHaveLength(1);
  expect(environmentOf(workers[0])).toContain("PYTHONPATH=");
  expect(environmentOf(workers[0])).not.toContain("hush");
});

test("a large payload and a large result arrive whole", async () => {
  const client = (await startSite()).connect();
  const bytes = Buffer.from(
    `{"pubs": [[${JSON.stringify(BELL)}, null, 2000000]],${" ".repeat(40 << 20)}"support_qiskit": false}`,
  );
  const { result } = await client.run({ program: "sampler", bytes });
  expect(JSON.parse(String(result)).results[0].data.meas.samples).toHaveLength(2_000_000);
});

test("the client's lock keeps other tasks out, and does not nest", async () => {
  const site = await startSite("name=sim type=simulator lanes=2");
  const [client, other] = [site.connect(), site.connect()];
  await using lease = await client.acquire("sim", { mode: "on-demand" });
  const outside = await lease.lock(async () => {
    const { id } = await other.submit(sampler(BELL));
    await client.run(sampler(BELL));
    await expect(lease.lock(() => {})).rejects.toThrow("do not nest");
    return client.status(id);
  });
  expect(outside).toMatchObject({ state: "queued", progress: expect.stringContaining("locked by test") });
  expect((await client.wait(outside.id)).task.state).toBe("completed");
});

test("a release that the service cannot store is sent again until it can", async () => {
  const site = await startSite();
  const client = site.connect();
  const lease = await client.acquire();
  await site.limit("fsize", 1);
  await expect(client.submit(sampler(BELL))).rejects.toMatchObject({ code: "storage_failed" });
  await lease.release();
  await site.limit("fsize", "unlimited");
  await site.connect().acquire("sim", { timeoutMs: 15_000 });
});

test("a worker that cannot be started fails its task, and the service stays up", async () => {
  const site = await startSite("name=sim type=simulator lanes=2");
  const client = site.connect();
  const { id } = await client.submit(sampler(ENDLESS));
  await eventually(isRunningTask(client, id));
  await site.limit("nofile", 20);
  expect((await client.run(sampler(BELL))).task.error).toMatchObject({ message: expect.stringContaining("EMFILE") });
  await site.limit("nofile", 1000);
  expect((await client.run(sampler(BELL))).task.state).toBe("completed");
});

test("a task that was stopped while the service was away does not run when it is back", async () => {
  const site = await startSite();
  const client = site.connect();
  const lease = await client.acquire("sim", { mode: "exclusive" });
  const run = site.start(["sample", site.write("bell.qasm", BELL), "out"]);
  await run.printed(/held exclusively/);
  await site.service.kill();
  await run.printed(/waiting for the service/);
  const [, id] = /If it has task (\w+)/.exec((await run.kill("SIGTERM")).stderr);
  await lease.release();
  await site.serve();
  expect((await client.wait(id)).task).toMatchObject({ state: "cancelled", started_at: null });
  await expect(client.status("x".repeat(70_000))).rejects.toThrow("too long");
});

test("a service that cannot start names the cause, and leaves a running one alone", async () => {
  const site = await startSite();
  site.write("typo.conf", "\nname=a type=simulator lane=2");
  site.write("device.conf", `name=a type=simulator configuration=${site.write("device.json", { backend_name: "x" })}`);
  for (const [args, code, message] of [
    [["--state", "state"], 7, "another service is using"],
    [["--state", "other", "--listen", site.endpoint], 7, "another service is listening"],
    [["--state", "other", "--listen", "ipc://qpu.conf"], 2, "it exists and is not a socket"],
    [
      ["--state", "other", "--listen", `tcp://${"0".repeat(64)}@127.0.0.1:*`],
      2,
      "that key is not the one in this state folder",
    ],
    [["--state", "other", "--slurm"], 2, "--slurm needs a --listen"],
    [["--state", "other", "--listen", "socket"], 2, "is not an endpoint"],
    [["--config", "typo.conf"], 2, 'typo.conf:2: unknown key "lane" for type simulator. Did you mean lanes?'],
    [["--config", "device.conf"], 2, "device.json is not a device's configuration: n_qubits"],
    [["--config", "absent.conf"], 2, "cannot read absent.conf: no such file"],
  ]) {
    expect(await site.qrun("serve", ...args)).toMatchObject({ code, stderr: expect.stringContaining(message) });
  }
  expect(await site.json("resources")).toMatchObject([{ name: "sim" }]);
});
