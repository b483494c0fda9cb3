import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { isPrivateFolder } from "../../src/protocol/address.js";
import { privateEndpoint } from "../../src/server/socket-folder.js";
import { BELL, sampler } from "../support/payloads.js";
import { childrenOf, embeddedServices, isRunning, PYTHON } from "../support/processes.js";
import { eventually, scratch } from "../support/scratch.js";
import { Account } from "../support/site.js";

const stateOf = (user: Account) => join(user.env.QRMI_HOME, hostname());
const socketOf = (user: Account) =>
  JSON.parse(readFileSync(join(stateOf(user), "service.json"), "utf8")).endpoint.slice(6);

test("20 clients that race start one service, which is private to its user", async () => {
  const user = new Account();
  user.env.QRMI_HOME = join(user.folder, "a home whose path is far too long for a socket ".repeat(3));
  user.write("bell.qasm", BELL);
  const racers = Array.from({ length: 20 }, (_, index) =>
    index % 4
      ? user.qrun("sample", "bell.qasm", `out${index}`)
      : user.spawn(PYTHON, ["-c", "import qrmi; qrmi.resources()"]).done,
  );
  for (const { code, stderr } of await Promise.all(racers)) expect(code, stderr).toBe(0);

  expect(embeddedServices(user.env)).toHaveLength(1);
  expect(readFileSync(join(stateOf(user), "service.log"), "utf8").match(/^Serving/gm)).toHaveLength(1);
  expect((await user.json("tasks")).map(({ state }) => state)).toEqual(Array(15).fill("completed"));
  const files = readdirSync(stateOf(user)).map((name) => join(stateOf(user), name));
  for (const path of [stateOf(user), ...files, socketOf(user), dirname(socketOf(user))])
    expect(statSync(path).mode & 0o077, path).toBe(0);
});

test("it stays while a lease is held, exits with its worker when idle, and has its results when it is back", async () => {
  const user = new Account();
  const client = user.connect({ QRMI_IDLE_SECONDS: "0" });
  const lease = await client.acquire();
  const { task, result } = await client.run(sampler(BELL), { lease });
  const [service] = embeddedServices(user.env);
  const processes = [service, ...childrenOf(service)];
  await expect(user.connect().acquire("local", { mode: "exclusive", timeoutMs: 2500 })).rejects.toMatchObject({
    code: "timeout",
  });
  expect(processes.filter(isRunning)).toHaveLength(2);

  await lease.release();
  await eventually(() => !processes.some(isRunning));
  expect(existsSync(socketOf(user))).toBe(false);
  expect((await client.wait(task.id)).result).toEqual(result);
});

test.each([
  ["is killed", (user) => process.kill(embeddedServices(user.env)[0], "SIGKILL")],
  ["loses its socket file", (user) => rmSync(socketOf(user))],
])("when it %s, its clients start another and carry on", async (_, mishap) => {
  const user = new Account();
  const holder = await user.hold("--mode", "exclusive");
  const waiter = user.start(["sample", user.write("bell.qasm", BELL), "out"]);
  await waiter.printed(/held exclusively/);
  const [first] = embeddedServices(user.env);
  mishap(user);
  await eventually(() => !isRunning(first));
  expect(await user.json("resources")).toMatchObject([{ leases: { exclusive: 1 }, queued_tasks: 1 }]);
  holder.child.stdin.end();
  expect((await waiter.done).code).toBe(0);
});

test("a QRMI_PYTHON without Aer fails the task with what to do, and mending it takes effect", async () => {
  const user = new Account();
  await user.spawn(PYTHON, ["-m", "venv", "--without-pip", "bare"]).done;
  const args = ["sample", user.write("bell.qasm", BELL), "out"];
  const { code, stderr } = await user.start(args, { QRMI_PYTHON: "bare/bin/python" }).done;
  expect(code).toBe(3);
  expect(stderr).toMatch(/cannot use \S+bare\/bin\/python: it lacks qiskit and qiskit-aer.*remove QRMI_PYTHON/);
  expect((await user.start(args, { QRMI_PYTHON: PYTHON }).done).code).toBe(0);
});

test("a service that cannot start says why", async () => {
  const user = new Account();
  mkdirSync(stateOf(user), { recursive: true });
  writeFileSync(join(stateOf(user), "state.db"), "x".repeat(5000));
  expect(await user.qrun("resources")).toMatchObject({
    code: 3,
    stderr: expect.stringMatching(/did not start: .*state\.db: file is not a database/),
  });
});

test.each([
  [{ QRMI_ENDPOINT: "ipc://nobody" }, "no service has answered at ipc://nobody"],
  [{ QRMI_LEASE: "0123456789abcdef" }, "this job has QPUs (QRMI_LEASE is set)"],
  [{ SLURM_JOB_QPU_RESOURCES: "ibm_fez" }, "a simulator will not stand in"],
  [{ QRMI_CONFIG_DIR: "." }, "this site has QPUs"],
])("with %j no simulator stands in for the missing service", async (env, message) => {
  const user = new Account();
  user.write("qpu.conf", "");
  const run = user.start(["sample", user.write("bell.qasm", BELL), "out"], { ...env, QRMI_CONNECT_SECONDS: "0.2" });
  expect(await run.done).toMatchObject({ code: 3, stderr: expect.stringContaining(message) });
  expect(existsSync(user.env.QRMI_HOME)).toBe(false);
});

test.each([
  ["open to others", (path) => mkdirSync(path, { mode: 0o755 })],
  ["a link", (path) => symlinkSync(scratch(), path)],
])("a socket is not put in a folder that is %s", (_, make) => {
  const usual = join(scratch(), "sockets");
  make(usual);
  const folder = dirname(privateEndpoint(scratch(), usual).slice(6));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  expect([folder === usual, isPrivateFolder(folder)]).toEqual([false, true]);
});
