import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { encode } from "../../../src/host/munge.js";
import { Emulator } from "../../support/emulator.js";
import { Munge } from "../../support/munge.js";
import { asPayload, piPulse } from "../../support/payloads.js";
import { Account } from "../../support/site.js";
import { countsOf, soon, VendorSite } from "../../support/vendor.js";
import { keepsThePromises } from "../vendor/promises.js";

const UID = String(process.getuid());
const payload = asPayload("pulser", { sequence: piPulse(0), job_runs: 10 });
const counts = [{ counter: { "1": 10 } }];
const routes = { submit: /^POST \/jobs$/, status: /^GET \/jobs\/\d+$/, result: /^GET \/jobs\/\d+$/ };
let folder: string;
let munge: Munge;
let warden: Emulator;

beforeAll(async () => {
  folder = mkdtempSync(join(tmpdir(), "qrmi-warden-"));
  munge = await Munge.start(folder);
  const users = ["--admin-uid", UID, "--allow-uid", UID];
  warden = await Emulator.start("pasqal-local", "--munge-socket", munge.socket, "--cancel-ms", 100, ...users);
});
beforeEach(() => warden.reset());
afterAll(async () => {
  await Promise.all([warden?.stop(), munge?.stop()]);
  rmSync(folder, { recursive: true, force: true });
});

const sessions = async () => (await warden.state()).sessions;
const untilClosed = () => soon(async () => (await sessions()).filter((each) => !each.revoked_at)).toEqual([]);

keepsThePromises({ emulator: () => warden, payload, counts, routes, isFindable: false });

test("a lease's tasks share a session in its user's and job's name, which ends with it, even across a crash", async () => {
  const site = await VendorSite.start(warden, { lanes: 2 });
  const client = site.connect();
  const lease = await client.acquire(undefined, {
    mode: "exclusive",
    outsideJob: { scheduler: "pbs", id: "12.server" },
  });
  for (const finished of await Promise.all([client.run(payload), client.run(payload)]))
    expect(countsOf(finished)).toEqual(counts);
  expect(await sessions()).toMatchObject([{ user_id: UID, slurm_job_id: "pbs:12.server", revoked_at: null }]);
  await warden.post("expire-sessions");
  expect((await client.run(payload)).task.notices).toEqual([expect.stringContaining("runs in a new one")]);

  const reached = site.api.stall(/^DELETE/, "before");
  await lease.release();
  await reached;
  await site.service.kill();
  await site.serve();
  await untilClosed();
  expect(await sessions()).toHaveLength(2);
  const credentials = site.api.passed.flatMap(({ headers }) => headers["x-munge-cred"] ?? []);
  expect(new Set(credentials).size).toBe(credentials.length);
  expect(site.everythingWritten()).not.toContain("MUNGE:");
});

test("a doubt names the jobs that may be the task, and a Warden that cannot cancel keeps the lane", async () => {
  const site = await VendorSite.start(warden);
  const client = site.connect();
  await warden.fault({ on: "submit", do: "lost-reply" });
  const { error } = (await client.run(payload)).task;
  expect(error.message).toContain(`your latest are: ${(await site.jobs())[0].id}.`);

  site.api.answer(/cancel$|logs$/, 404, '{"detail": "Not Found"}', Infinity);
  await warden.fault({ on: "task", do: "hold" });
  const { id } = await client.submit(payload);
  await site.untilJobs(2);
  const cancelled = client.cancel(id);
  await soon(() => site.api.matching(/cancel$/).length).toBeGreaterThan(0);
  expect((await client.status(id)).finished_at).toBeNull();
  await warden.clearFaults();
  expect((await cancelled).state).toBe("completed");
  await site.untilCleanedUp();
});

test("state and target are upstream's, and a refused session fails its task with Warden's reason", async () => {
  const site = await VendorSite.start(warden);
  const client = site.connect();
  const { document, configuration } = await client.target();
  const { name, max_atom_num } = JSON.parse(document[0].specs);
  expect([document, configuration.n_qubits]).toMatchObject([[{ device_type: name }], max_atom_num]);
  await warden.post("backend", { locked: true, message: "Aligning lasers." });
  expect((await client.connection.call("resource.status", {})).result).toMatchObject({
    status: "offline",
    status_reason: expect.stringContaining("(Aligning lasers)"),
  });
  site.api.answer(/^POST \/sessions/, 403, '{"detail": "User ID not authorized."}');
  expect((await client.run(payload)).task.error).toMatchObject({
    code: "authentication_failed",
    message: expect.stringMatching(`a session for uid ${UID} .*User ID not authorized`),
  });
  expect(await site.jobs()).toEqual([]);
});

test("with upstream's variables, a session that is given is used and left open", async () => {
  const headers = { "x-munge-cred": await encode(munge.socket, ""), "content-type": "application/json" };
  const body = JSON.stringify({ user_id: UID, slurm_job_id: "7" });
  const { id } = await (await fetch(`${warden.url}/sessions`, { method: "POST", headers, body })).json();
  const client = new Account().connect();
  const bare = { QRMI_JOB_UID: UID, QRMI_JOB_ID: "42", QRMI_MUNGE_SOCKET: munge.socket, QPU_QRMI_URL: warden.url };
  for (const token of [id, "qrmi-job"]) {
    const environment = { ...bare, QPU_QRMI_JOB_ACQUISITION_TOKEN: token };
    const {
      result: { name },
    } = await client.connection.call("resource.define", { name: "QPU", type: "pasqal-local", environment });
    expect(countsOf(await client.run(payload, { resource: name }))).toEqual(counts);
  }
  await soon(sessions).toMatchObject([
    { id, revoked_at: null },
    { slurm_job_id: "42", revoked_at: expect.any(String) },
  ]);
  expect((await warden.state()).jobs[0].session_id).toBe(id);
});

test("a stop waits for the replies that name a session and a job, as neither could be found again", async () => {
  const site = await VendorSite.start(warden);
  const stops = [/^POST \/sessions$/, routes.submit].map(
    (route) =>
      new Promise((resolve) =>
        site.api.on(route, async (forward) => {
          const reply = await forward();
          resolve(site.service.kill("SIGTERM"));
          await site.service.printed(/stopping/);
          return reply;
        }),
      ),
  );
  const finished = site.connect().run(payload);
  for (const stopped of stops) {
    expect(await stopped).toMatchObject({ code: 0 });
    await site.serve();
  }
  expect(countsOf(await finished)).toEqual(counts);
  await untilClosed();
  expect([(await sessions()).length, (await site.jobs()).length]).toEqual([1, 1]);
});

test("a session that opens just as the disk fills is neither lost nor its task's end", async () => {
  const site = await VendorSite.start(warden);
  site.api.on(/^POST \/sessions$/, (forward) => site.limit("fsize", 1).then(forward));
  const finished = site.connect().run(payload);
  await site.service.printed(/cannot store a session; will try again/);
  await site.limit("fsize", "unlimited");
  expect(countsOf(await finished)).toEqual(counts);
  await untilClosed();
  expect(await sessions()).toHaveLength(1);
});

test("a job's id that a full disk keeps out of the store is in the log", async () => {
  const site = await VendorSite.start(warden);
  site.api.on(routes.submit, (forward) => site.limit("fsize", 1).then(forward));
  await site.connect().submit(payload);
  const [, id] = await site.service.printed(/"vendor_id":"(\w+)".*cannot write its state/);
  expect(String((await site.jobs())[0].id)).toBe(id);
});
