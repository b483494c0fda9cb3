/** What is special to Qiskit Runtime: users' keys, sessions, and inline payloads. */
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { PACKAGE_ROOT } from "../../../src/host/package.js";
import { FLIP } from "../../support/payloads.js";
import { Relay } from "../../support/relay.js";
import { eventually } from "../../support/scratch.js";
import { countsOf, FLIPPED, flip, sharedEmulator, VendorSite } from "../../support/vendor.js";

const [SITES, ADAS, BOS] = ["the-key-of-the-site", "the-key-of-user-a", "the-key-of-user-b"];
const SUBMIT = /^POST .*jobs$/;
const emulator = sharedEmulator("qiskit-runtime", "--key", SITES, "--key", ADAS, "--key", BOS);
const start = (keys = {}) => VendorSite.start(emulator(), keys);
const own = (key: string) => ({ QISKIT_IBM_TOKEN: key, QISKIT_IBM_INSTANCE: emulator().crn });
const sessions = async () => (await emulator().state()).sessions;

describe("keys", () => {
  test("each user's tasks run on their own key, which is kept privately and erased after the clean-up", async () => {
    const site = await start({ apikey: undefined, crn: undefined, lanes: 2 });
    const refused = await site.qrun("sample", site.write("flip.qasm", FLIP), "out");
    expect(refused).toMatchObject({ code: 8, stderr: expect.stringContaining("needs your own IBM Cloud account") });

    await emulator().fault({ on: "task", do: "hold" });
    const [first, second] = [site.connect(own(ADAS)), site.connect(own(BOS))];
    const held = first.run(flip);
    await site.untilJobs(1);
    const other = second.run(flip);
    expect((await site.untilJobs(2)).map(({ key }) => key)).toEqual([ADAS, BOS]);
    site.api.answer(/^DELETE/, 503, "", Infinity);
    await emulator().clearFaults();
    for (const finished of [await held, await other]) expect(countsOf(finished)).toEqual(FLIPPED);

    const logins = join(site.folder, "state", "logins");
    await eventually(() => site.api.matching(/^DELETE/).length > 2);
    expect(readdirSync(logins).map((name) => statSync(join(logins, name)).mode & 0o777)).toEqual([0o600, 0o600]);
    site.api.clear();
    expect(await site.leftNothing()).toEqual([1, 1]);
    const shown = JSON.stringify([await second.tasks(), await second.resources({ refresh: true })]);
    for (const key of [ADAS, BOS]) expect(shown + site.everythingWritten()).not.toContain(key);
  });

  test("one user's bad key fails only their task, and is erased too", async () => {
    const site = await start();
    const { task } = await site.connect(own("a-key-that-is-wrong")).run(flip);
    expect(task.error).toMatchObject({
      code: "authentication_failed",
      message: expect.stringContaining("refused your API key"),
    });
    expect(await site.json("resources")).toMatchObject([{ state: "idle" }]);
    expect(countsOf(await site.connect().run(flip))).toEqual(FLIPPED);
    expect(await site.jobs()).toMatchObject([{ key: SITES }]);
    await site.leftNothing();
  });

  test("a user who seems to mean their own account is told when the site's pays", async () => {
    const site = await start();
    const noticesFor = async (variables) => (await site.connect(variables).run(flip)).task.notices;
    expect(await noticesFor({})).toEqual([]);
    expect(await noticesFor({ QRMI_IBM_API_KEY: ADAS, QRMI_IBM_CRN: emulator().crn })).toEqual([
      "emulated runs this on the site's account: QRMI_IBM_CRN is set, but QRMI_IBM_APIKEY is not.",
    ]);
    site.write("qpu.conf", site.line({ user_keys: "no" }));
    await site.qrun("admin", "reload");
    expect(await noticesFor(own(ADAS))).toEqual([expect.stringContaining("so QISKIT_IBM_TOKEN is ignored")]);
    expect((await site.jobs()).map(({ key }) => key)).toEqual([SITES, SITES, SITES]);
  });

  test("a user's address is called only if the admin allows it, and never with the site's key", async () => {
    const site = await start();
    const other = await Relay.start(emulator().url);
    const elsewhere = { QRMI_IBM_URL: other.via(emulator().url), QRMI_IBM_IAM_URL: other.url };
    const refusal = { code: "endpoint_not_allowed" };
    await expect(site.connect({ ...own(ADAS), ...elsewhere }).run(flip)).rejects.toMatchObject(refusal);

    site.write("qpu.conf", site.line({ allowed_urls: other.url }));
    await site.qrun("admin", "reload");
    await expect(site.connect(elsewhere).run(flip)).rejects.toMatchObject(refusal);
    await expect(site.connect(elsewhere).target()).rejects.toMatchObject(refusal);
    expect(other.passed).toEqual([]);
    expect(countsOf(await site.connect({ ...own(ADAS), ...elsewhere }).run(flip))).toEqual(FLIPPED);
    expect(other.matching(/identity/).map(({ body }) => String(body).split("apikey=")[1])).toEqual([ADAS]);
  });
});

describe("sessions", () => {
  test.each([
    ["shared", {}, "dedicated"],
    ["exclusive", { session: "batch", session_max_seconds: 900 }, "batch"],
  ])("a lease of mode %s gets one at its first task, and its release closes it", async (mode, keys, kind) => {
    const site = await start({ lanes: 2, ...keys });
    const client = site.connect();
    const lease = await client.acquire(undefined, { mode });
    await client.target();
    expect(await sessions()).toEqual([]);
    for (const finished of await Promise.all([client.run(flip), client.run(flip)])) {
      expect(finished.task).toMatchObject({ state: "completed", notices: [] });
    }
    const [session, ...more] = await sessions();
    expect([session, more]).toMatchObject([
      { mode: kind, state: "active", max_ttl: keys.session_max_seconds ?? 28800 },
      [],
    ]);
    expect(await site.jobs()).toMatchObject([{ session_id: session.id }, { session_id: session.id }]);
    await lease.release();
    await site.leftNothing();
    expect(await sessions()).toMatchObject([{ closed_by: "close" }]);
  });

  test("a release with a pending task cancels the session and the job", async () => {
    const site = await start();
    await emulator().fault({ on: "task", do: "queue" });
    const client = site.connect();
    const lease = await client.acquire();
    const { id } = await client.submit(flip);
    await site.untilProgress(id, /^waiting in IBM's queue for emulated \(its length is 1\)/);
    expect((await client.status(id)).state).toBe("queued");
    await lease.release();
    expect(await site.leftNothing()).toEqual([0]);
    expect(await sessions()).toMatchObject([{ closed_by: "cancel" }]);
  });

  test("tasks of one lease share it whatever their limits, and a passing denial does not leave it open", async () => {
    const site = await start();
    const lease = await site.connect().acquire();
    for (const limit of ["60", "90"])
      await site.connect({ QRMI_LEASE: lease.token, QRMI_IBM_MAX_TASK_SECONDS: limit }).run(flip);
    expect(await site.jobs()).toMatchObject([{ cost: 60 }, { cost: 90 }]);
    site.api.answer(/^PATCH/, 403, "Forbidden", 2);
    await lease.release();
    await site.leftNothing();
    expect(await sessions()).toMatchObject([{ closed_by: "close" }]);
  });

  test("on-demand tasks get none, and nor does a user who asks for none", async () => {
    const site = await start();
    await site.connect().run(flip);
    const client = site.connect({ QRMI_IBM_SESSION: "none" });
    await client.acquire();
    await client.run(flip);
    expect(await site.jobs()).toMatchObject([{ session_id: null }, { session_id: null }]);
    expect(await sessions()).toEqual([]);
  });

  test("one that IBM has closed is opened again, with a notice", async () => {
    const site = await start();
    const client = site.connect();
    const lease = await client.acquire();
    await client.run(flip);
    await emulator().post("expire-sessions");
    const finished = await client.run(flip);
    expect(countsOf(finished)).toEqual(FLIPPED);
    expect(finished.task.notices).toEqual([expect.stringContaining("IBM had closed this lease's session")]);
    await lease.release();
    expect(await site.leftNothing()).toEqual([1, 1]);
    expect(await sessions()).toMatchObject([{ closed_by: "expiry" }, { closed_by: "close" }]);
  });

  test("a refused one fails that task with IBM's reason, and the lease can try again", async () => {
    const site = await start();
    await emulator().fault({ on: "session-create", do: 400 });
    const client = site.connect();
    await client.acquire();
    expect((await client.run(flip)).task.error).toMatchObject({
      code: "vendor_refused",
      message: expect.stringMatching(/^IBM refused a dedicated session \(HTTP 400/),
    });
    expect(countsOf(await client.run(flip))).toEqual(FLIPPED);
  });

  test("the lane of a lease with a dedicated one is not lent, as IBM would hold the borrower back", async () => {
    const site = await start({ lanes: 1 });
    const [owner, borrower] = [site.connect(), site.connect()];
    const lease = await owner.acquire();
    await owner.run(flip);
    const { id } = await borrower.submit(flip);
    expect((await borrower.status(id)).progress).toMatch(/session/);
    expect(countsOf(await owner.run(flip))).toEqual(FLIPPED);
    expect(await site.jobs()).toHaveLength(2);
    await lease.release();
    expect(countsOf(await borrower.wait(id))).toEqual(FLIPPED);
  });

  describe("on a plan with no dedicated ones", () => {
    const open = sharedEmulator("qiskit-runtime", "--plan", "open");

    test("a lease falls back to a batch, and says so once", async () => {
      const site = await VendorSite.start(open());
      site.write("p.json", { pubs: [[FLIP]] });
      const sample = `${join(PACKAGE_ROOT, "dist", "qrun", "main.js")} sample p.json out`;
      const { code, stderr } = await site.qrun("hold", "--", "sh", "-c", `${sample} && ${sample}`);
      expect([code, stderr.match(/This lease's tasks run in a batch/g).length]).toEqual([0, 1]);
      expect(await site.leftNothing()).toEqual([1, 1]);
      expect((await open().state()).sessions).toMatchObject([{ mode: "batch", state: "closed" }]);
    });
  });
});

describe("jobs", () => {
  test("a payload reaches IBM to the byte, with its options", async () => {
    const site = await start({ max_task_seconds: 99_999 });
    const options = '"resilience_level": 2, "options": {"resilience": {"zne": {"noise_factors": [1.0, 3e0]}}}';
    const payload = `{"pubs": [[${JSON.stringify(FLIP.replace(/c\[.*\n/g, ""))}, "Z"]], ${options}, "version": 2, "support_qiskit": true}`;
    const { values } = await site.json("estimate", site.write("p.json", payload), "out");
    expect(values[0].evs).toBeCloseTo(-1, 0);
    const [{ body }] = site.api.matching(SUBMIT);
    expect(String(body)).toContain(`"params":${payload}}`);
    expect(JSON.parse(body)).toMatchObject({ program_id: "estimator", cost: 10_800 });
  });

  test("IBM's executor payload passes through, and a sampler's gives counts", async ({ skip }) => {
    const file = join(PACKAGE_ROOT, "..", "shared", "data", "ibm", "runtime-job-executor-sampler.request.json");
    skip(!existsSync(file), "the sample data in ../shared/data is absent");
    const result = readFileSync(join(file, "..", "executor-sampler.result.json"), "utf8");
    const site = await start();
    // The payload was made for another device than the emulator's.
    await emulator().fault({ on: "task", do: "no-result" });
    site.api.rewrite(/^GET .*jobs\/\w+\?/, (job) => ({ ...job, status: "Completed" }));
    site.api.answer(/results$/, 200, result);
    const { counts } = await site.json("sample", file, "out");
    const sent = JSON.parse(site.api.matching(SUBMIT)[0].body);
    expect([sent.program_id, sent.params]).toEqual(["executor", JSON.parse(readFileSync(file, "utf8")).params]);
    expect(readFileSync(join(site.folder, "out", "result.json"), "utf8")).toBe(result);
    expect(Object.keys(counts[0].meas).sort()).toEqual(["00", "11"]);
    expect(counts[1]).toEqual({ ca: [{ "01": 16 }, { "00": 16 }], cb: [{ 0: 16 }, { 1: 16 }] });
    expect((await site.qrun("estimate", file, "out")).code).toBe(2);
  });

  test("the site's cap holds back one account's submits and not another's, and a held task can be cancelled", async () => {
    const site = await start({ max_submits_per_minute: 2, lanes: 2 });
    const client = site.connect();
    await client.run(flip);
    await client.run(flip);
    const { id } = await client.submit(flip);
    await site.untilProgress(id, /the rate of submits is limited/);
    expect(countsOf(await site.connect(own(ADAS)).run(flip))).toEqual(FLIPPED);
    expect((await client.cancel(id)).state).toBe("cancelled");
    expect((await site.jobs()).map(({ key }) => key)).toEqual([SITES, SITES, ADAS]);
  });

  test("one job whose status cannot be read holds up no other on its account", async () => {
    const site = await start({ lanes: 2 });
    await emulator().fault({ on: "task", do: "hold" });
    const client = site.connect();
    const { id } = await client.submit(flip);
    const [job] = await site.untilJobs(1);
    site.api.answer(new RegExp(`^GET .*/${job.id}`), 500, "", Infinity);
    await site.untilProgress(id, /HTTP 500/);
    await emulator().clearFaults();
    expect(countsOf(await client.run(flip))).toEqual(FLIPPED);
    site.api.clear();
    expect(countsOf(await client.wait(id))).toEqual(FLIPPED);
  });

  test("a failure with no reason is explained by what IBM has in place of its result, and by a late log", async () => {
    const site = await start();
    await emulator().fault({ on: "task", do: "fail" });
    site.api.rewrite(/^GET .*jobs\/\w+\?/, (job) => ({ ...job, state: { status: job.status } }));
    site.api.answer(/results$/, 200, "The fridge is warm");
    site.api.answer(/logs$/, 404, "", 2);
    const client = site.connect();
    const { task } = await client.run(flip);
    expect(task.error.message).toContain("IBM says: The fridge is warm");
    expect(await client.logs(task.id)).toMatch(/vendor's log:\n.*accepted/);
  });

  test("with keep_jobs a finished job stays at IBM", async () => {
    const site = await start({ keep_jobs: "yes" });
    await site.connect(own(ADAS)).run(flip);
    await eventually(() => readdirSync(join(site.folder, "state", "logins")).length === 0);
    expect(await site.jobs()).toMatchObject([{ status: "Completed", deleted: false }]);
  });
});
