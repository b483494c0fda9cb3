/** What is special to Direct Access, and to S3. */
import { describe, expect, test } from "vitest";
import { FLIP } from "../../support/payloads.js";
import { eventually } from "../../support/scratch.js";
import { countsOf, FLIPPED, flip, sharedEmulator, VendorSite } from "../../support/vendor.js";

const emulator = sharedEmulator("direct-access", "--lanes", 2);
const start = (keys = {}) => VendorSite.start(emulator(), keys);

test("the QPU's URLs are signed for its own name of the store, under the site's prefix, for seven days", async () => {
  const site = await start();
  site.write("qpu.conf", site.line({ s3_url: `${site.s3.via(emulator().s3_url)}/tasks/today` }));
  await site.qrun("admin", "reload");
  const finished = await site.connect().run(flip);
  // The emulator has checked each signature against its host.
  expect(countsOf(finished)).toEqual(FLIPPED);
  const [{ storage }] = await site.jobs();
  for (const name of ["input", "results", "logs"]) {
    const url = new URL(storage[name].presigned_url);
    expect(url.origin + url.pathname).toBe(`${emulator().s3_url}/tasks/today/${name}_${finished.task.vendor_id}.json`);
    expect(url.searchParams.get("X-Amz-Expires")).toBe("604800");
  }
  expect(site.s3.matching(/X-Amz-Signature/)).toEqual([]);
  expect(await site.leftNothing()).toEqual([1]);
});

test.each([2, 4])("a stream of tasks on %i lanes runs once each, where IBM has 2", async (lanes) => {
  const site = await start({ lanes });
  const client = site.connect();
  for (const finished of await Promise.all(Array.from({ length: 8 }, () => client.run(flip)))) {
    expect(countsOf(finished)).toEqual(FLIPPED);
  }
  expect(await site.leftNothing()).toEqual(Array(8).fill(1));
  // IBM counts a finished job until it is deleted, so a submit that came too soon would have been refused.
  if (lanes === 2) expect(site.api.matching(/^POST \/v1\/jobs$/)).toHaveLength(8);
});

test("the next payload goes up while a task runs, once, and is deleted if its task is cancelled", async () => {
  const site = await start({ lanes: 1 });
  await emulator().fault({ on: "task", do: "hold" });
  const client = site.connect();
  const [first, dropped, last] = [await client.submit(flip), await client.submit(flip), await client.submit(flip)];
  const inputs = () => site.s3.matching(/^PUT .*input_/).length;
  await eventually(async () => (await emulator().objects()).length === 2);
  await client.cancel(dropped.id);
  await eventually(async () => inputs() === 3 && (await emulator().objects()).length === 2);
  expect(await site.jobs()).toHaveLength(1);

  await emulator().clearFaults();
  for (const { id } of [first, last]) expect(countsOf(await client.wait(id))).toEqual(FLIPPED);
  expect(await site.leftNothing()).toEqual([1, 1]);
  expect(inputs()).toBe(3);
});

test("the next task runs while a result comes down, and a crash then loses neither, nor a payload sent ahead", async () => {
  const site = await start({ lanes: 1 });
  await emulator().fault({ on: "task", do: "hold", skip: 1 });
  const reached = site.s3.stall(/^GET .*results_/, "before");
  const client = site.connect();
  const tasks = [await client.submit(flip), await client.submit(flip)];
  const dropped = await client.submit(flip);
  await reached;
  expect(await site.untilJobs(2)).toMatchObject([{ status: "Completed", deleted: false }, { status: "Running" }]);
  await eventually(async () => (await emulator().objects()).filter((name) => name.startsWith("input_")).length === 3);
  expect((await client.status(tasks[0].id)).progress).toBe("fetching the result from emulated");

  await site.service.kill();
  // As if the first job had been deleted by then.
  const [{ id: gone }] = await site.jobs();
  site.api.rewrite(/^GET \/v1\/jobs$/, ({ jobs }) => ({ jobs: jobs.filter(({ id }) => id !== gone) }));
  site.api.answer(new RegExp(`^GET .*${gone}`), 404, "", Infinity);
  await site.serve();
  await client.cancel(dropped.id);
  await emulator().clearFaults();
  for (const { id } of tasks) {
    const finished = await client.wait(id);
    expect(countsOf(finished)).toEqual(FLIPPED);
    expect(finished.task.usage.seconds).toBeGreaterThan(0);
  }
  expect(await site.leftNothing()).toEqual([1, 1]);
});

test("a result that is fetched after a restart is still known to be simulated, even if the API is down", async () => {
  const site = await start();
  const reached = site.s3.stall(/^GET .*results_/, "before");
  const client = site.connect();
  const { id } = await client.submit(flip);
  await reached;
  await site.untilProgress(id, /^fetching the result/);
  await site.service.kill();
  site.api.answer(/./, 503, "", Infinity);
  await site.serve();
  expect((await client.wait(id)).task).toMatchObject({ state: "completed", simulated: true });
});

test("a paused backend is waited for, and an offline one fails the task, each with IBM's reason", async () => {
  const site = await start();
  const client = site.connect();
  await emulator().post("backend", { status: "paused", message: "Calibrating" });
  const { id } = await client.submit(flip);
  await site.untilProgress(id, /IBM says that emulated is paused \(Calibrating\)/);
  await emulator().post("backend", { status: "online" });
  expect(countsOf(await client.wait(id))).toEqual(FLIPPED);

  await emulator().post("backend", { status: "offline", message: "Warming up" });
  expect((await client.run(flip)).task.error.message).toMatch(/^IBM says that emulated is offline \(Warming up\)/);
  expect(await site.json("resources")).toMatchObject([
    { state: "unavailable", reason: expect.stringContaining("Warming up") },
  ]);
  expect(await site.leftNothing()).toEqual([1]);
});

test("a store that fails for a while is waited for, and a missing bucket is named before IBM is called", async () => {
  const site = await start();
  for (const match of [/^PUT/, /^GET .*results_/, /^POST .*\?delete/]) site.s3.answer(match, 503, "", 2);
  const client = site.connect();
  expect(countsOf(await client.run(flip))).toEqual(FLIPPED);
  expect(await site.leftNothing()).toEqual([1]);

  site.write("qpu.conf", site.line({ s3_url: `${site.s3.url}/absent`, s3_qpu_url: undefined }));
  await site.qrun("admin", "reload");
  expect((await client.run(flip)).task.error.message).toMatch(/of the bucket absent \(HTTP 404, code NoSuchBucket\)/);
  expect(await site.jobs()).toHaveLength(1);
});

describe("s3:// for qrun", () => {
  async function startWithStore() {
    const site = await start();
    const [id, secret] = emulator().s3_accesstoken.split(":");
    site.write("aws-credentials", `[mine]\naws_access_key_id=${id}-user\naws_secret_access_key=${secret}\n`);
    site.write("aws-config", `[profile mine]\nregion=eu-north-1\nendpoint_url=${site.s3.url}\n`);
    site.env.AWS_PROFILE = "mine";
    // Should the profile be passed over, nothing may go to AWS.
    site.env.AWS_ENDPOINT_URL = site.s3.url;
    const { s3_url } = emulator();
    await fetch(`${s3_url}/in/my flip+é.qasm`, { method: "PUT", body: FLIP, headers: { "x-amz-acl": "public-read" } });
    return { site, bucket: `s3://${s3_url.split("/").at(-1)}`, id };
  }

  test("the payload is read and the output written with the user's own AWS settings", async () => {
    const { site, bucket, id } = await startWithStore();
    const task = await site.json("sample", `${bucket}/in/my flip+é.qasm`, `${bucket}/runs/1/`, "--shots", "10");
    expect(task.counts).toEqual(FLIPPED);
    const keys = { AWS_ACCESS_KEY_ID: "from-variables", AWS_SECRET_ACCESS_KEY: "secret" };
    expect(await site.start(["result", task.id, `${bucket}/runs/2`], keys).done).toMatchObject({ code: 0, stderr: "" });
    expect(site.s3.matching(/^PUT .*runs\/2/)[0].headers.authorization).toContain("=from-variables/");
    const files = [1, 2].flatMap((run) => ["counts", "result", "task"].map((name) => `runs/${run}/${name}.json`));
    await expect.poll(() => emulator().objects()).toEqual(["in/my flip+é.qasm", ...files]);

    const puts = site.s3.matching(/^PUT .*runs\/1\/\w+\.json/);
    expect(puts.at(-1).line).toContain("task.json");
    expect(JSON.parse(puts.find(({ line }) => line.includes("counts")).body)).toEqual(FLIPPED);
    for (const { headers } of puts) expect(headers.authorization).toMatch(new RegExp(`=${id}-user/\\d+/eu-north-1/`));
  });

  test("a missing object, an unwritable prefix and a lack of credentials are told before any QPU time is spent", async () => {
    const { site, bucket } = await startWithStore();
    const payload = site.write("flip.qasm", FLIP);
    for (const [args, env, code, message] of [
      [[`${bucket}/in/absent.json`, "out"], {}, 2, /cannot read s3:.*absent\.json: .*NoSuchKey/],
      [[`${bucket}/`, "out"], {}, 2, /it names no object/],
      [[payload, "s3:/bucket/out"], {}, 2, /lacks a slash/],
      [[payload, `${bucket}/out`], { AWS_PROFILE: "nope" }, 6, /no AWS credentials in a profile "nope"/],
      [[payload, "s3://absent/out"], {}, 6, /s3:\/\/absent\/out.*NoSuchBucket/],
      [
        [payload, `${bucket}/out`],
        { AWS_PROFILE: undefined },
        6,
        /you have no AWS credentials\. Set AWS_ACCESS_KEY_ID/,
      ],
    ]) {
      expect(await site.start(["sample", ...args], env).done).toMatchObject({
        code,
        stderr: expect.stringMatching(message),
      });
    }
    expect(await site.jobs()).toEqual([]);
  });
});
