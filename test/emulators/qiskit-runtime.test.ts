import { deflateSync } from "node:zlib";
import { beforeEach, describe, expect, test } from "vitest";
import { eventually } from "../support/scratch.js";
import { askForToken, FLIP, OTHER_CRN, qasm, RuntimeClient, sampling, sharedEmulator } from "./clients.js";

const names = ["--backend", "emulated", "--backend", "second", "--key", "emulated", "--key", "other"];
const emulator = sharedEmulator("qiskit-runtime", ...names);
let client: RuntimeClient;
beforeEach(async () => {
  client = await new RuntimeClient(emulator()).logIn();
});

const hold = () => emulator().fault({ on: "task", do: "hold" });
const statuses = async () => (await emulator().state()).jobs.map((job) => job.status);

describe("identity", () => {
  test("a request needs a token from IAM and a CRN, and every reply says that it is emulated", async () => {
    expect(await askForToken(emulator(), "wrong")).toMatchObject({ status: 400, code: "BXNIM0415E" });
    expect(await askForToken(emulator(), "")).toMatchObject({ status: 400, code: "BXNIM0109E" });
    const changes = [{}, { Authorization: "apikey emulated" }, { Authorization: "Bearer x" }, { "Service-CRN": "x" }];
    const replies = await Promise.all(changes.map((change) => client.call("GET", "/jobs", undefined, change)));
    replies.push(await client.call("GET", "/nowhere"), await client.call("PUT", "/jobs"));
    expect(replies.map((reply) => reply.status)).toEqual([200, 401, 401, 401, 404, 405]);
    for (const reply of replies) expect(reply.headers.get("QRMI-Emulated")).toBe("true");
  });

  test("removing a key voids its tokens and no others", async () => {
    const other = await new RuntimeClient(emulator()).logIn("other");
    await emulator().post("keys", { keys: ["other", "new"] });
    expect((await client.call("GET", "/jobs")).status).toBe(401);
    expect((await other.call("GET", "/jobs")).status).toBe(200);
    expect((await askForToken(emulator(), "new")).status).toBe(200);
  });

  test.each([["other"], ["emulated", OTHER_CRN]])("jobs and sessions are hidden from %s %s", async (...identity) => {
    const session_id = await client.open();
    const id = await client.start({ session_id });
    const other = await new RuntimeClient(emulator()).logIn(...identity);
    expect((await other.call("GET", "/jobs")).body.count).toBe(0);
    for (const path of [`/jobs/${id}`, `/jobs/${id}/results`, `/sessions/${session_id}`]) {
      expect((await other.call("GET", path)).status).toBe(404);
    }
    expect((await other.submit({ session_id })).status).toBe(404);
  });
});

describe("jobs", () => {
  test("a result is text, plain by default, and the same for the same seed", async () => {
    const pubs = [[qasm("bit c;\nsx $0;\nc = measure $0;"), null, 200]];
    const samples = async (seed_simulator: number) => {
      const { id } = await client.run({ params: { version: 2, pubs, options: { simulator: { seed_simulator } } } });
      expect((await client.call("GET", `/jobs/${id}/results`)).headers.get("content-type")).toMatch(/^text\/plain/);
      return (await client.result(id)).results[0].data.c.samples;
    };
    expect(await samples(1)).toEqual(await samples(1));
    expect(await samples(1)).not.toEqual(await samples(2));
  });

  test.each([
    { tags: [..."abcdefghi"] },
    { tags: ["x".repeat(87)] },
    { cost: -1 },
    { program_id: "other" },
    { params: null },
    { id: "mine" },
  ])("a request with %j gets 400 and makes no job", async (change) => {
    expect((await client.submit(change)).status).toBe(400);
    expect(await statuses()).toEqual([]);
  });

  const qpy18 = { __type__: "QuantumCircuit", __value__: deflateSync("QISKIT\x12").toString("base64") };
  const estimating = (more: object) => ({ version: 2, pubs: [[qasm("x $0;"), "Z"]], ...more });
  const executing = (item: object, schema_version = "v2.0") => ({
    schema_version,
    quantum_program: { shots: 1, circuits: { data: [FLIP] }, items: [item] },
  });

  test.each([
    ["sampler", 3211, "version", { pubs: [FLIP] }],
    ["sampler", 3211, "shot", sampling(FLIP, { shot: 1 })],
    ["sampler", 3211, "resilience_level", sampling(FLIP, { resilience_level: 1 })],
    ["sampler", 3211, "options.twirling", sampling(FLIP, { options: { twirling: { enable: true } } })],
    ["sampler", 3211, "QPY version 18", sampling(qpy18)],
    ["sampler", 1517, "cannot run 'cz'", sampling(qasm("cz $0, $2;"))],
    ["sampler", 1520, "executions", { version: 2, support_qiskit: true, pubs: [[qasm("x $0;"), null, 10_000_001]] }],
    ["estimator", 3211, "above 0", estimating({ precision: 0 })],
    ["estimator", 3211, "above 0", estimating({ pubs: [[FLIP, "ZZ", null, 0]] })],
    ["estimator", 3211, "resilience_level", estimating({ options: { resilience_level: 1 } })],
    ["executor", 3211, "samplex", executing({ item_type: "samplex" })],
    ["executor", 3211, "schema_version", executing({ item_type: "circuit" }, "v0.1")],
    ["executor", 3211, "circuit_arguments", executing({ item_type: "circuit", circuit_arguments: { dtype: "f64" } })],
  ])("a bad %s input fails its job with code %i: %s", async (program_id, reason_code, cause, params) => {
    const { id, state } = await client.run({ program_id, params });
    expect(state).toMatchObject({ status: "Failed", reason_code, reason: expect.stringContaining(cause) });
    expect((await client.call("GET", `/jobs/${id}/logs`)).body).toContain(cause);
    expect((await client.call("GET", `/jobs/${id}/results`)).status).toBe(204);
  });

  test("an estimator takes a resilience level beside its options, and the cost is capped", async () => {
    const job = await client.run({ program_id: "estimator", params: estimating({ resilience_level: 2 }), cost: 1e6 });
    expect(job.cost).toBe(10_800);
    expect((await client.result(job.id)).results[0].data.evs).toBeCloseTo(-1, 0);
  });

  test("a private job hides its input and gives its result once", async () => {
    const job = await client.run({ private: true });
    expect(job).not.toHaveProperty("params");
    expect((await client.call("GET", `/jobs/${job.id}/results`)).status).toBe(200);
    expect((await client.call("GET", `/jobs/${job.id}/results`)).status).toBe(204);
  });

  test("each backend runs one job at a time, and a cancel makes way for the next", async () => {
    await hold();
    const [first, next] = [await client.start(), await client.start()];
    await client.run({ backend: "second" });
    expect(await statuses()).toEqual(["Running", "Queued", "Completed"]);
    expect((await client.call("GET", "/backends/emulated/status")).body.length_queue).toBe(1);
    expect((await client.call("DELETE", `/jobs/${first}`)).status).toBe(400);
    await client.call("POST", `/jobs/${first}/cancel`);
    await client.ended(next);
    expect(await statuses()).toEqual(["Cancelled", "Completed", "Completed"]);
    expect((await client.call("POST", `/jobs/${first}/cancel`)).status).toBe(409);
    expect((await client.call("DELETE", `/jobs/${first}`)).status).toBe(204);
  });

  test("a slow job is stopped at its cost, and the next job runs", async () => {
    await emulator().fault({ on: "task", do: "slow", ms: 600_000 });
    expect(await client.run({ cost: 1 })).toMatchObject({
      status: "Cancelled - Ran too long",
      state: { status: "Cancelled", reason_code: 1305 },
    });
    expect((await client.run()).status).toBe("Completed");
  });

  test("the list is filtered before it is counted and paged", async () => {
    const done = (await client.run({ tags: ["a"] })).id;
    await emulator().post("backend", { status: "paused" });
    const session_id = await client.open();
    const inSession = await client.start({ session_id, tags: ["a", "b"] });
    const elsewhere = await client.start({ backend: "second", program_id: "estimator" });
    const list = async (query: string) => (await client.call("GET", `/jobs?${query}`)).body;
    const expected = {
      "": [elsewhere, inSession, done],
      "sort=ASC&pending=true": [inSession, elsewhere],
      "pending=false": [done],
      "tags=a&tags=b": [inSession],
      "backend=second": [elsewhere],
      "program=sampler": [inSession, done],
      [`session_id=${session_id}`]: [inSession],
      "created_before=2001-01-01T00:00:00Z": [],
      "created_after=2999-01-01T00:00:00Z": [],
    };
    for (const [query, ids] of Object.entries(expected)) {
      expect(await list(query), query).toMatchObject({ jobs: ids.map((id) => ({ id })), count: ids.length });
    }
    expect(await list("limit=1&offset=1")).toMatchObject({ jobs: [{ id: inSession }], count: 3 });
    expect((await list("limit=201")).limit).toBe(200);
    expect((await list("")).jobs[0]).not.toHaveProperty("params");
    expect((await list("exclude_params=false")).jobs[0].params).toEqual(sampling());
    expect((await client.call("GET", "/jobs?pending=perhaps")).status).toBe(400);

    await emulator().post("backend", { status: "online", name: "emulated" });
    expect((await client.ended(inSession)).status).toBe("Completed");
    expect((await client.job(elsewhere)).status).toBe("Queued");
  });
});

test("the list of backends follows the API version, and a calibration has a date of its own", async () => {
  expect((await client.call("GET", "/backends")).body.devices).toEqual(["emulated", "second"]);
  const { body } = await client.call("GET", "/backends", undefined, { "IBM-API-Version": "2026-04-15" });
  expect(body.devices[1]).toMatchObject({ name: "second", qubits: 12, status: { name: "online" } });
  const date = async () => Date.parse((await client.call("GET", "/backends/second/properties")).body.last_update_date);
  const before = await date();
  await emulator().post("recalibrate");
  expect(await date()).toBeGreaterThan(before);
});

describe("sessions", () => {
  test("a dedicated session reserves nothing until its first job, and then keeps the QPU while idle", async () => {
    const session_id = await client.open();
    await client.run();
    expect(await client.session(session_id)).toMatchObject({ state: "open", max_ttl: 28_800 });
    await client.run({ session_id });
    const outsider = await client.start();
    await client.run({ session_id });
    expect((await client.session(session_id)).state).toBe("active");
    expect((await client.job(outsider)).status).toBe("Queued");
    await client.call("PATCH", `/sessions/${session_id}`, { accepting_jobs: false });
    expect((await client.ended(outsider)).status).toBe("Completed");
  });

  test("a batch keeps nobody out, and takes no job for another backend", async () => {
    const session_id = await client.open({ mode: "batch" });
    await client.run({ session_id });
    expect((await client.run()).status).toBe("Completed");
    expect((await client.submit({ session_id, backend: "second" })).status).toBe(400);
  });

  test.each([
    ["close", "Completed", (id: string) => client.call("PATCH", `/sessions/${id}`, { accepting_jobs: false })],
    ["cancel", "Cancelled", (id: string) => client.call("DELETE", `/sessions/${id}/close`)],
    ["expiry", "Failed", () => emulator().post("expire-sessions")],
  ])("after %s the running job finishes, the queued one is %s, and no more are taken", async (by, status, end) => {
    const session_id = await client.open();
    await hold();
    const [running, queued] = [await client.start({ session_id }), await client.start({ session_id })];
    await client.begun(running);
    await end(session_id);
    expect(await client.submit({ session_id })).toMatchObject({ status: 400, code: 1217 });
    expect((await client.session(session_id)).state).toBe(by === "close" ? "active" : "closed");
    await emulator().clearFaults();
    expect([(await client.ended(running)).status, (await client.ended(queued)).status]).toEqual(["Completed", status]);
    expect((await emulator().state()).sessions).toMatchObject([{ state: "closed", closed_by: by }]);
  });

  test("a session closes when its max_ttl has passed", async () => {
    const session_id = await client.open({ max_ttl: 1 });
    await client.run({ session_id });
    await eventually(async () => (await client.session(session_id)).state === "closed");
    expect((await emulator().state()).sessions).toMatchObject([{ max_ttl: 1, closed_by: "expiry" }]);
  });
});

describe("faults", () => {
  const list = async () => (await client.call("GET", "/jobs")).status;

  test("statuses strike in turn, after their skip, and the counts include them", async () => {
    await emulator().fault({ on: "list", do: 500, times: 2, skip: 1 });
    await emulator().fault({ on: "list", do: 423, skip: 1 });
    expect([await list(), await list(), await list(), await list(), await list()]).toEqual([200, 500, 500, 423, 200]);
    expect(await emulator().state()).toMatchObject({ requests: { token: 1, list: 5 }, faults: [] });
  });

  test("a fault on any route lasts until it is cleared, and spares the control routes", async () => {
    await emulator().fault({ on: "any", do: 429, times: 0, retry_after: 7 });
    expect((await client.submit()).headers.get("Retry-After")).toBe("7");
    expect(await askForToken(emulator(), "emulated")).toMatchObject({ status: 429, body: { errorCode: "9707" } });
    expect(await emulator().state()).toMatchObject({ jobs: [], faults: [{ on: "any", times: 0 }] });
    await emulator().clearFaults();
    expect(await list()).toBe(200);
  });

  test.each([
    [{ do: "lost-request" }, "cut", 0],
    [{ do: "lost-reply" }, "cut", 1],
    [{ do: 503 }, 503, 0],
    [{ do: 502, after: true }, 502, 1],
    [{ do: "expired-token" }, 401, 0],
  ])("a submit under %j is answered with %s and leaves %i jobs", async (fault, status, jobs) => {
    await emulator().fault({ on: "submit", ...fault });
    expect(await client.submit().catch(() => ({ status: "cut" }))).toMatchObject({ status });
    expect(await statuses()).toHaveLength(jobs);
    expect(await list()).toBe(status === 401 ? 401 : 200);
  });

  test("jobs that are kept in the queue, or in an unknown state, let others pass", async () => {
    await emulator().fault({ on: "task", do: "queue" });
    await emulator().fault({ on: "task", do: "state", state: "Thawing", skip: 1 });
    const [queued, strange] = [await client.start(), await client.start()];
    await client.run();
    expect(await statuses()).toEqual(["Queued", "Thawing", "Completed"]);
    await emulator().clearFaults();
    await client.ended(queued);
    expect((await client.job(strange)).state).toEqual({ status: "Thawing" });
    await client.call("POST", `/jobs/${strange}/cancel`);
    expect(await statuses()).toEqual(["Completed", "Cancelled", "Completed"]);
  });

  test("endings take turns, and other kinds strike with them", async () => {
    await emulator().fault({ on: "task", do: "fail", code: 42, reason: "The fridge is warm.", solution: "Wait." });
    await emulator().fault({ on: "task", do: "timeout" });
    await emulator().fault({ on: "task", do: "no-result" });
    await emulator().fault({ on: "task", do: "unlisted", ms: 600_000 });
    const [failed, late, empty] = [await client.run(), await client.run(), await client.run()];
    expect(failed.state).toMatchObject({ reason_code: 42, reason: "The fridge is warm.", reason_solution: "Wait." });
    expect([late.status, empty.status]).toEqual(["Cancelled - Ran too long", "Completed"]);
    expect((await client.call("GET", `/jobs/${empty.id}/results`)).status).toBe(204);
    expect((await client.call("GET", "/jobs")).body.jobs).toMatchObject([{ id: empty.id }, { id: late.id }]);
  });

  test.each([
    [{ on: "sumbit", do: 500 }, "Did you mean submit"],
    [{ on: "submit", do: "hold" }, "lost-reply"],
    [{ on: "task", do: "slow" }, "ms"],
    [{ on: "submit", do: 500, time: 2 }, "time"],
  ])("the fault %j is refused", async (fault, words) => {
    await expect(emulator().fault(fault)).rejects.toThrow(new RegExp(`400 .*${words}`));
  });
});
