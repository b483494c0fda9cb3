/** While one user floods a service that has little memory, another's task completes. */
import { statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { curveKeyPair } from "zeromq";
import { splitEndpoint } from "../../src/protocol/address.js";
import { toZ85 } from "../../src/protocol/curve.js";
import { BELL, sampler } from "../support/payloads.js";
import { PYTHON, residentMb } from "../support/processes.js";
import { eventually } from "../support/scratch.js";
import { Bare, LimitedSite, needsRoot, newId, over, times } from "./bare.js";

const MIB = 2 ** 20;
const bell = sampler(BELL, null, 10);
const RETRY = { retry: true };

test.skipIf(needsRoot)(
  "in each kind of flood another user's task completes, and the flooder loses nothing",
  async () => {
    const site = await new LimitedSite().serveWithin(
      [process.execPath, "--max-old-space-size=64"],
      "name=sim type=simulator\nname=off type=simulator",
    );
    const bo = site.connect({ QRMI_ENDPOINT: await site.otherUser() });
    const othersTaskCompletes = async () =>
      expect((await bo.run(bell, { resource: "sim" })).task.state).toBe("completed");
    const ada = new Bare(site.endpoint);
    await ada.ask("admin.drain", { resource: "off" });
    const queued = async () => (await ada.submit(bell.bytes, { resource: "off" })).result.id;
    const refusals = (answers) => answers.filter(({ error }) => error?.limit);

    // A long queue of tasks, from one program.
    const lock = { lease: newId() };
    await ada.ask("lease.acquire", { ...lock, resources: ["sim"], mode: "exclusive" });
    const own = await Promise.all(times(30, () => ada.submit(bell.bytes, { resource: "sim" })));
    const { id } = await bo.submit(bell, { resource: "sim" });
    await ada.ask("lease.release", lock);
    const { task: others } = await bo.wait(id);
    const ended = await Promise.all(own.map(({ result }) => ada.ask("task.wait", { task: result.id })));
    expect(ended.filter(({ result }) => result.finished_at <= others.started_at).length).toBeLessThanOrEqual(1);

    // A burst is slowed, whatever the number of connections, and all of it is answered.
    await site.set("max_requests_per_second=100");
    const began = performance.now();
    const burst = await Promise.all(
      times(3, () => new Bare(site.endpoint)).flatMap((each) => times(50, () => each.ask("hello"))),
    );
    expect(burst.filter(({ result }) => result)).toHaveLength(150);
    expect(performance.now() - began).toBeGreaterThan(490);

    // A minute's worth of requests waits, the rest is refused, and a cancel gets past them all.
    const task = await queued();
    await site.set("max_requests_per_second=5");
    const loud = new Bare(site.endpoint);
    const flood = times(2000, () => loud.ask("resource.list"));
    expect(await flood.at(-1)).toMatchObject(over("max_requests_per_second=5", RETRY));
    await othersTaskCompletes();
    expect(loud.answers.length).toBeLessThan(flood.length);
    const sent = times(500, () => loud.ask("resource.list"));
    expect(await loud.ask("task.cancel", { task })).toMatchObject({ result: { state: "cancelled" } });
    expect(refusals(await Promise.all([...flood, ...sent])).length).toBeGreaterThan(2000);
    expect(site.audit().filter(({ event }) => event === "refused").length).toBeLessThan(230);

    // Requests that wait. A client of ours that meets the limit tries again, and another program is still served.
    await site.set("max_open_requests=20 max_in_flight_bytes=1M max_unread_bytes=4M max_requests_per_second=none");
    const awaited = await queued();
    const waits = times(21, () => loud.ask("task.wait", { task: awaited }));
    expect(await Promise.race(waits)).toMatchObject({ id: "2522", ...over("max_open_requests=20", RETRY) });
    await othersTaskCompletes();
    const program = `
from qrmi._connection import Connection
from qrmi._locate import locate
link = Connection(locate())
calls = [link.send("task.wait", {"task": "${awaited}"}) for _ in range(9)]
while not calls[-1].progress: calls[-1].wait(0.01)
print(calls[-1].progress, flush=True)
print({call.get()["state"] for call in calls})`;
    const python = site.spawn(PYTHON, ["-c", program]);
    await python.printed(/waiting: you are at the limit max_open_requests/);
    const [client, news] = [site.connect(), []];
    const patient = times(9, () => client.wait(awaited, { onProgress: (progress) => news.push(progress) }));
    await eventually(() => news.includes("waiting: you are at the limit max_open_requests"));
    await loud.ask("task.cancel", { task: awaited });
    expect(refusals(await Promise.all(waits))).toHaveLength(1);
    expect(await Promise.all(patient)).toMatchObject(times(9, () => ({ task: { state: "cancelled" } })));
    expect((await python.done).stdout).toContain("{'cancelled'}");

    // Replies that are never read. The result is still there afterwards.
    const large = JSON.stringify({ pubs: [[BELL, null, 250_000]], support_qiskit: false });
    const paid = (await ada.submit(large, { resource: "sim" })).result.id;
    const { body: result } = await ada.ask("task.wait", { task: paid, result: true });
    expect(result.length).toBeGreaterThan(MIB);
    await site.set("max_unread_bytes=4M max_in_flight_bytes=1M");
    const deaf = new Bare(site.endpoint, { isDeaf: true });
    const fetches = times(1000, () => deaf.ask("task.result", { task: paid }));
    await eventually(async () => (await ada.ask("task.result", { task: paid })).error?.limit === "max_unread_bytes");
    await othersTaskCompletes();
    deaf.listen();
    const fetched = await Promise.all(fetches);
    expect(fetched.filter(({ body }) => body).length).toBeLessThan(100);
    expect(refusals(fetched)[0]).toMatchObject(over("max_unread_bytes=4M", RETRY));
    expect((await client.wait(paid)).result.equals(result)).toBe(true);

    // Work for the preparer, whose worker is still loading Qiskit when the last comes.
    await site.set("max_preparations=1");
    const check = () =>
      ada.ask("payload.prepare", { program: "sampler", action: "check", resource: "sim" }, bell.bytes);
    const checks = times(2, check);
    expect(await checks[1]).toMatchObject(over("max_preparations=1", RETRY));
    await checks[0];
    expect(await bo.prepare(bell, "check", { resource: "sim" })).toMatchObject({ notices: [] });

    // Payloads that wait in the service's memory.
    await site.set("max_in_flight_bytes=1M max_requests_per_second=1");
    const half = bell.bytes.toString().padEnd(MIB / 2);
    times(8, () => loud.ask("hello"));
    const payloads = [half, half, " "].map((payload) => loud.submit(payload, { resource: "off" }));
    expect(await payloads[2]).toMatchObject(over("max_in_flight_bytes=1M", RETRY));
    await othersTaskCompletes();
    await site.set("max_in_flight_bytes=1M");
    expect(await Promise.all(payloads.slice(0, 2))).toMatchObject(times(2, () => ({ result: { state: "queued" } })));

    expect(residentMb(site.service.child.pid, "VmHWM")).toBeLessThan(400);
    expect(site.service.stderr).not.toMatch(/"level":"error"/);
  },
);

test("answers for which a slow reader's queue has no room are kept until it has", async () => {
  const site = await new LimitedSite().serveWithin([process.execPath], "name=sim type=simulator");
  const [slow, quick] = [new Bare(site.endpoint, { isDeaf: true }), new Bare(site.endpoint)];
  const asked = times(13_000, () => slow.ask("hello"));
  slow.ask("admin.drain", { resource: "sim" });
  await eventually(async () => (await quick.ask("resource.find")).result.state === "drained");
  slow.listen();
  expect((await Promise.all(asked)).filter(({ result }) => result)).toHaveLength(13_000);
});

test("peers that have not proved their user share one allowance, and fill no log", async () => {
  const site = await new LimitedSite().serveWithTcp("name=sim type=simulator\nmax_open_requests=10");
  const { address, key } = splitEndpoint(site.env.QRMI_ENDPOINT);
  const { publicKey, secretKey } = curveKeyPair();
  const stranger = new Bare(address, {
    curveServerKey: toZ85(key),
    curvePublicKey: publicKey,
    curveSecretKey: secretKey,
  });
  const tries = times(600, () => stranger.ask("authenticate", { credential: "none" }));
  expect(await site.connect().resources()).toHaveLength(1);
  const codes = new Set((await Promise.all(tries)).map(({ error }) => error.limit ?? error.code));
  expect(codes).toEqual(new Set(["not_authenticated", "max_open_requests"]));
  expect(site.audit().length).toBeLessThan(230);
  expect(site.service.stderr).not.toMatch(/"level":"error"|Warning/);
});

test.skipIf(needsRoot)(
  "connections that never shake hands shut the socket file before they can abort the service",
  async () => {
    const site = await new LimitedSite().serveWithin(
      ["prlimit", "--nofile=200", process.execPath],
      "name=sim type=simulator",
    );
    const [ada, path] = [new Bare(site.endpoint), join(site.folder, "socket")];
    await ada.ask("hello");
    const program = `
import os, socket, sys
os.chmod("${site.folder}", 0o755)
spare = 175 - len(os.listdir("/proc/${site.service.child.pid}/fd"))
os.setuid(65534)
held = []
for count in spare, 400:
    links = [socket.socket(socket.AF_UNIX) for _ in range(count)]
    held += links
    print(sum(link.connect_ex("${path}") != 0 for link in links), "refused", flush=True)
    input()`;
    const crowd = site.spawn(PYTHON, ["-c", program]);
    await crowd.printed(/refused/);
    await eventually(() => (statSync(path).mode & 0o777) === 0);
    crowd.child.stdin.write("\n");
    await crowd.printed(/400 refused/);
    expect(await ada.ask("resource.list")).toHaveProperty("result");
    await crowd.kill();
    await eventually(() => (statSync(path).mode & 0o777) === 0o666);
    expect(await site.connect().resources()).toHaveLength(1);
  },
);
