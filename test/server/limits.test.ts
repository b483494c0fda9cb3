/** Each limit at its value and just past it, and how each client tells its user. */
import { truncateSync } from "node:fs";
import { join } from "node:path";
import { deflateSync } from "node:zlib";
import { expect, test } from "vitest";
import { asSetting, DEFAULT_LIMITS, LIMIT_NAMES } from "../../src/core/limits.js";
import { example, textOf } from "../docs/pages.js";
import { BELL, sampler } from "../support/payloads.js";
import { PYTHON, QRUN, residentMb } from "../support/processes.js";
import { eventually } from "../support/scratch.js";
import { Bare, LimitedSite, needsRoot, newId, over, times } from "./bare.js";

const MIB = 2 ** 20;
const SIM = "name=sim type=simulator";
const ACCEPTED = { result: { state: "queued" } };
const nested = (depth: number) => "[".repeat(depth) + "]".repeat(depth);
const packed = (bytes: Buffer, type = "ndarray") => ({
  __type__: type,
  __value__: deflateSync(bytes).toString("base64"),
});

/** Its QPU is drained, so what is accepted stays queued. */
async function drained(wrapper: string[], settings: string) {
  const site = await new LimitedSite().serveWithin(wrapper, SIM, settings);
  const ada = new Bare(site.endpoint);
  await ada.ask("admin.drain", { resource: "sim" });
  return { site, ada };
}

test("the page has each limit's default", () => {
  for (const name of LIMIT_NAMES) {
    const row = new RegExp(`^\\| \`${name}\` +\\| ${asSetting(name, DEFAULT_LIMITS[name])} `, "m");
    expect(textOf("limits.md")).toMatch(row);
  }
});

test("a payload at each limit is taken, one just past it is refused by name, and a reload lifts that", async () => {
  const settings = "max_payload_bytes=64K max_nesting=6 max_pubs=3 max_shots=1000 max_inflated_bytes=4M";
  const { site, ada } = await drained([process.execPath], settings);
  const pubs = (count: number) => times(count, () => [BELL]);
  const cases = {
    "max_payload_bytes=64K": [(more) => JSON.stringify({ pubs: pubs(1) }).padEnd(65_536 + more)],
    "max_nesting=6": [(more) => `{"pubs": [["[[[[", ${nested(3 + more)}]]}`],
    "max_pubs=3": [(more) => ({ pubs: pubs(3 + more) })],
    "max_shots=1000": [
      (more) => ({ pubs: [[BELL], [BELL, null, 1000 + more]] }),
      (more) => ({ pubs: pubs(1), shots: 1000 + more }),
      (more) => ({ pubs: pubs(1), options: { default_shots: 1000 + more } }),
    ],
    "max_inflated_bytes=4M": [
      (more) => ({ pubs: [[packed(Buffer.alloc(2 * MIB), "QuantumCircuit"), packed(Buffer.alloc(2 * MIB + more))]] }),
      (more) =>
        JSON.stringify({ pubs: [[BELL, packed(Buffer.alloc(4 * MIB + more))]] }).replace(/AAAAA/g, "AA\\u0041AA"),
    ],
  };
  const refused = [];
  for (const [setting, makers] of Object.entries(cases)) {
    for (const make of makers) {
      expect(await ada.submit(make(0)), setting).toMatchObject(ACCEPTED);
      expect(await ada.submit(make(1))).toMatchObject(over(setting));
      const text = typeof make(1) === "string" ? make(1) : JSON.stringify(make(1));
      expect(await ada.ask("payload.prepare", { program: "sampler", action: "check" }, text)).toMatchObject(
        over(setting),
      );
      refused.push(text);
    }
  }
  expect((await ada.ask("task.list")).result).toHaveLength(refused.length);
  expect(site.audit().at(-1)).toMatchObject({ event: "refused", code: "limit_exceeded", uid: process.getuid() });

  await site.set(settings.replace(/=\w+/g, "=none"));
  expect((await ada.ask("hello")).result.limits).toMatchObject({ max_pubs: null, max_nesting: 200 });
  const [task, payload] = [newId(), { pubs: pubs(4), padding: " ".repeat(70_000) }];
  for (const text of refused) expect(await ada.submit(text)).toMatchObject(ACCEPTED);
  expect(await ada.submit(payload, { task, key: "k" })).toMatchObject(ACCEPTED);
  expect(await ada.submit(nested(1e6))).toMatchObject(over("max_nesting=200"));
  expect((await ada.send("1", `{"v": 1, "id": "1", "op": "hello", "args": ${nested(30_000)}}`)).error.code).toBe(
    "bad_request",
  );

  // Its client has lost the answer. Told of a limit, it would take the task for one that does not run.
  await site.set(`${settings} max_queued_tasks=1`);
  expect(await ada.submit(payload, { task })).toMatchObject({ result: { id: task } });
  // Its size is not held against one with a key before that has been looked up.
  expect(await ada.submit(payload, { key: "k" })).toMatchObject(over("max_queued_tasks=1"));
  await site.set(example("limits.md", "=none"));
});

test.skipIf(needsRoot)("tasks, leases and connections are counted for each user, over all their programs", async () => {
  const { site, ada } = await drained([process.execPath], "max_queued_tasks=5 max_leases=2 max_connections=3");
  const [second, bo] = [new Bare(site.endpoint), new Bare(await site.otherUser())];
  const { bytes } = sampler(BELL);

  const submits = await Promise.all(times(8, (at) => [ada, second][at % 2].submit(bytes)));
  const tasks = submits.filter(({ result }) => result);
  expect(submits.filter(({ error }) => error)).toMatchObject(times(3, () => over("max_queued_tasks=5")));
  expect(await bo.submit(bytes)).toMatchObject(ACCEPTED);
  await ada.ask("task.cancel", { task: tasks[0].result.id });
  expect(await ada.submit(bytes)).toMatchObject(ACCEPTED);

  const tokens = times(2, newId);
  const waits = tokens.map((lease) => ada.ask("lease.acquire", { lease }));
  await ada.ask("hello");
  expect(await second.ask("lease.acquire", { lease: newId() })).toMatchObject(over("max_leases=2"));
  expect((await bo.ask("lease.acquire", { lease: newId(), timeout_ms: 0 })).error.code).toBe("timeout");
  await second.ask("lease.release", { lease: tokens[0] });
  expect((await waits[0]).error.code).toBe("lease_ended");
  expect((await second.ask("lease.acquire", { lease: newId(), timeout_ms: 0 })).error.code).toBe("timeout");

  const [third, fourth] = times(2, () => new Bare(site.endpoint));
  expect(await third.ask("resource.list")).toHaveProperty("result");
  expect(await fourth.ask("resource.list")).toMatchObject(over("max_connections=3"));
  const task = tasks[1].result.id;
  expect(await fourth.ask("task.wait", { task })).toMatchObject(over("max_connections=3", { retry: true }));
  expect(await fourth.ask("task.cancel", { task })).toMatchObject({ result: { state: "cancelled" } });
  const crowd = [];
  for (let isLetIn = true; isLetIn; ) {
    const next = new Bare(site.endpoint);
    expect(crowd.push(next)).toBeLessThanOrEqual(16);
    isLetIn = await Promise.race([next.ask("hello"), next.turnedAway.then(() => false)]);
  }
  const turnedAway = site.connect({ QRMI_CONNECT_SECONDS: "1" });
  await eventually(() => turnedAway.resources().catch(({ message }) => /turned .* past max_connections/.test(message)));
  turnedAway.connection.close();
  expect(await new Bare(`ipc://${site.folder}/relay`).ask("resource.list")).toHaveProperty("result");
  third.socket.close();
  await eventually(async () => (await fourth.ask("resource.list")).result);

  // After a restart another program has taken the only seat, before the one whose lease is waiting comes back.
  const { routingId } = ada.socket;
  await site.service.kill();
  for (const each of [ada, second, fourth, ...crowd]) each.socket.close();
  await site.serveWithin([process.execPath], SIM, "max_connections=1 max_requests_per_second=1");
  const [usurper, back] = [new Bare(site.endpoint), new Bare(site.endpoint, { routingId, plainPassword: routingId })];
  await usurper.ask("resource.list");
  expect(await back.ask("lease.status", { lease: tokens[1] })).toMatchObject({ result: { state: "waiting" } });

  // Nor does a job's start wait for a seat, or behind the user's other requests.
  const slowed = times(50, () => usurper.ask("hello"));
  const plugin = new Bare(site.endpoint);
  const checks = await Promise.all(times(40, () => plugin.ask("job.check", { job: "1" })));
  expect(checks.map(({ error }) => error.limit)).toEqual(times(40, () => undefined));
  expect(await Promise.race([slowed[35], "waiting"])).toBe("waiting");
});

test("under a memory cap the limits shrink, and qrun, TypeScript and Python name them for what ZeroMQ would drop", async () => {
  const cap = ["prlimit", `--data=${400 * MIB}`, process.execPath, "--max-old-space-size=48"];
  const { site, ada } = await drained(cap, "");
  expect((await ada.ask("hello")).result.limits).toMatchObject({ max_payload_bytes: 50 * MIB, max_leases: 1024 });
  expect(site.service.stderr).toMatch(/limits lowered to fit .* max_payload_bytes=50M /);

  const huge = Buffer.alloc(60 * MIB);
  const client = site.connect();
  const refusal = over("max_payload_bytes=50M").error;
  await expect(client.submit({ program: "sampler", bytes: huge })).rejects.toMatchObject(refusal);
  await expect(client.prepare({ program: "sampler", bytes: huge }, "check")).rejects.toMatchObject(refusal);
  // Together they are more than the service has: one after the other, and then all at once.
  for (const payload of times(8, () => huge.subarray(0, 50 * MIB + 1))) {
    expect(await ada.submit(payload)).toMatchObject({ error: refusal });
  }
  const stream = await Promise.all(times(100, () => ada.submit(huge.subarray(0, 5 * MIB), { resource: "none" })));
  for (const { error } of stream) expect(error.limit ?? error.code).toMatch(/^(max_in_flight_bytes|unknown_resource)$/);

  const program = `
import qrmi
from qrmi import Payload, QuantumResource, ResourceType
for text in '{"pubs": []}'.ljust(${huge.length}), '{"pubs": %s}' % ("[" * 300 + "]" * 300):
    try: QuantumResource("sim", ResourceType.Simulator).task_start(Payload.QiskitPrimitive(text, "sampler"))
    except qrmi.LimitExceededError as error: print(error.limit, error)`;
  const { stdout, stderr } = await site.spawn(PYTHON, ["-c", program]).done;
  expect(stdout, stderr).toMatch(
    /^max_payload_bytes .* max_payload_bytes=52428800\. .*\nmax_nesting .* max_nesting=200\./,
  );

  const sparse = (name: string, bytes: number) => {
    truncateSync(join(site.folder, site.write(name, "{")), bytes);
    return name;
  };
  const header = `\x93NUMPY\x01\x00\x46\x00${"{'descr': '<f8', 'fortran_order': False, 'shape': (8388608, 1), }".padEnd(70)}`;
  const bomb = packed(Buffer.concat([Buffer.from(header, "latin1"), huge, Buffer.alloc(4 * MIB)]));
  const oneAngle = "input float a; qubit q; bit c; rx(a) q; c = measure q;";
  for (const [file, code, message] of [
    [sparse("huge.json", 2 ** 33), 8, "huge.json has 8589934592 bytes, and the limit is max_payload_bytes=50M."],
    [site.write("deep.json", `{"pubs": [${nested(300_000)}]}`), 8, "the limit is max_nesting=200."],
    [
      site.write("pubs.json", `{"pubs": [${"[],".repeat(1e6)}[]]}`),
      8,
      "1000001 pubs, and the limit is max_pubs=100000.",
    ],
    [site.write("bomb.json", { pubs: [[oneAngle, bomb]] }), 8, "the limit is max_inflated_bytes=50M."],
    [site.write("wide.json", `{"pubs": [["", [${"[],".repeat(2e6)}[]]]]}`), 1, "Node's heap is limited to 96 MiB"],
    ["/dev/zero", 1, "this process's memory is limited to 400 MiB"],
  ]) {
    const outcome = await site.spawn(cap[0], [...cap.slice(1), QRUN, "sample", file, "out"]).done;
    expect(outcome).toMatchObject({ code, stderr: expect.stringContaining(message) });
    expect(outcome.stderr.trim().split("\n")).toHaveLength(1);
  }
  expect(await client.tasks()).toEqual([]);

  for (const count of [512, 512]) await Promise.all(times(count, () => ada.submit("{}")));
  expect(await ada.submit("{}")).toMatchObject(over("max_queued_tasks=1024"));
  const waits = times(1025, () => ada.ask("lease.acquire", { lease: newId(), progress: true }));
  expect(await Promise.race(waits)).toMatchObject(over("max_open_requests=1024"));
  await eventually(async () => (await client.resource()).waiting_leases === 2048);
  expect(residentMb(site.service.child.pid, "VmHWM")).toBeLessThan(400);
});
