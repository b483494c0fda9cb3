import { beforeEach, expect, test } from "vitest";
import { sha256 } from "../../src/host/digest.js";
import { Emulator } from "../support/emulator.js";
import { eventually } from "../support/scratch.js";
import { DirectClient, OTHER_CRN, qasm, sampling, sharedEmulator } from "./clients.js";

const emulator = sharedEmulator("direct-access", "--lanes", 2);
let client: DirectClient;
beforeEach(async () => {
  client = await new DirectClient(emulator()).logIn();
});

const logOf = async (id: string) => {
  await eventually(async () => (await emulator().objects()).includes(`${id}/logs`));
  return client.object(`${id}/logs`);
};

test("a job's input, result and log go through the bucket, and a deleted job is gone", async () => {
  const params = sampling(undefined, { support_qiskit: false });
  const id = await client.start(params);
  expect(await client.ended(id)).toMatchObject({
    status: "Completed",
    log_level: "warning",
    usage: { quantum_nanoseconds: expect.any(Number) },
  });
  const { results } = JSON.parse(await client.object(`${id}/results`));
  expect(results[0].data.c).toEqual({ samples: ["0x1", "0x1", "0x1", "0x1"], num_bits: 2 });
  expect(await logOf(id)).toContain("Completed");

  expect(await client.call("POST", `/jobs/${id}/cancel`)).toMatchObject({ status: 409, code: "1306" });
  expect(await client.call("DELETE", `/jobs/${id}`)).toMatchObject({ status: 204 });
  expect(await client.call("GET", `/jobs/${id}`)).toMatchObject({ status: 404, code: "1291" });
  const params_sha256 = sha256(JSON.stringify(params));
  expect((await emulator().state()).jobs).toMatchObject([
    {
      id,
      status: "Completed",
      deleted: true,
      executions: 1,
      key: "emulated",
      timeout_secs: 600,
      params,
      params_sha256,
    },
  ]);

  await emulator().reset();
  expect(await emulator().objects()).toEqual([]);
  expect(await emulator().state()).toMatchObject({ jobs: [], requests: { submit: 0 } });
});

test("the result is typed unless the input says otherwise", async () => {
  const id = await client.start();
  await client.ended(id);
  expect(JSON.parse(await client.object(`${id}/results`)).__type__).toBe("PrimitiveResult");
});

test("a job keeps its lane and its id until it is deleted, and lanes are checked before ids", async () => {
  const request = await client.prepare();
  const submit = () => client.call("POST", "/jobs", request);
  await submit();
  expect(await submit()).toMatchObject({ status: 409, code: "1231" });
  await client.ended(await client.start());
  expect(await submit()).toMatchObject({ status: 429, code: "1232" });

  await client.call("DELETE", `/jobs/${request.id}`);
  expect(await submit()).toMatchObject({ status: 204 });
  await client.ended(request.id);
  const { jobs } = await emulator().state();
  expect(jobs.filter((job) => job.id === request.id)).toMatchObject([
    { deleted: true, executions: 1 },
    { deleted: false, executions: 1 },
  ]);
});

test("a waiting job is Running, has not run, and can be cancelled but not deleted", async () => {
  await emulator().fault({ on: "task", do: "hold" });
  const [held, waiting] = [await client.start(), await client.start()];
  await client.begun(held);
  expect((await client.call("GET", "/jobs")).body.jobs).toMatchObject([
    { id: held, status: "Running" },
    { id: waiting, status: "Running" },
  ]);
  expect(await client.call("DELETE", `/jobs/${waiting}`)).toMatchObject({ status: 409, code: "1337" });
  await client.call("POST", `/jobs/${waiting}/cancel`);
  expect((await client.ended(waiting)).status).toBe("Cancelled");
  await emulator().clearFaults();
  expect((await client.ended(held)).status).toBe("Completed");
  expect((await emulator().state()).jobs.map((job) => job.executions)).toEqual([1, 0]);
});

test("a second emulator can share the S3 server, free lanes as jobs end, and be slow to cancel", async () => {
  const options = ["--lanes", 1, "--lanes-freed-by", "end", "--cancel-ms", 600_000];
  await using second = await Emulator.start(
    "ibm-quantum-system",
    "--s3",
    new URL(emulator().s3_url).origin,
    ...options,
  );
  const other = await new DirectClient(second).logIn();
  await other.ended(await other.start());
  await second.fault({ on: "task", do: "hold" });
  const id = await other.start();
  expect(await other.call("POST", `/jobs/${id}/cancel`)).toMatchObject({ status: 204 });
  expect(await other.call("DELETE", `/jobs/${id}`)).toMatchObject({ status: 409 });
  expect(await other.submit()).toMatchObject({ status: 429 });
  expect(await emulator().objects()).toEqual([]);
});

test.each([
  [{ timeout_secs: 0 }, 400],
  [{ id: "" }, 400],
  [{ program_id: "circuit-runner" }, 400],
  [{ log_level: "WARNING" }, 400],
  [{ session_id: "s" }, 400],
  [{ storage: {} }, 400],
  [{ backend: "elsewhere" }, 404],
])("a request with %j gets %i and makes no job", async (change, status) => {
  expect(await client.submit(change)).toMatchObject({ status, body: { status_code: status } });
  expect((await emulator().state()).jobs).toEqual([]);
});

test("a reserved backend answers 423, and one that is offline takes no job", async () => {
  await emulator().post("backend", { locked: true, message: "until noon" });
  expect((await client.call("GET", "/backends/emulated")).body).toMatchObject({ status: "online", locked: true });
  expect(await client.submit()).toMatchObject({ status: 423 });
  await emulator().post("backend", { status: "offline", locked: false });
  expect((await client.call("GET", "/backends")).body.backends).toMatchObject([{ status: "offline" }]);
  expect(await client.submit()).toMatchObject({ status: 400 });
});

test("a circuit that does not fit is accepted, and then fails with a reason and a log", async () => {
  const id = await client.start(sampling(qasm("bit c;\nh $0;\nc = measure $0;")));
  expect(await client.ended(id)).toMatchObject({
    status: "Failed",
    reason_code: 5203,
    reason_message: expect.stringContaining("no instruction 'h'"),
    reason_solution: expect.stringContaining("Transpile"),
  });
  expect(await logOf(id)).toContain("no instruction 'h'");
});

const anHourAgo = () => ({ signingDate: new Date(Date.now() - 3_600_000), expiresIn: 60 });

test.each([
  ["input", "has expired", () => client.sign("GET", "x", anHourAgo())],
  ["results", "has expired", () => client.sign("PUT", "x", anHourAgo())],
  ["input", "404 NoSuchKey", () => client.sign("GET", "absent")],
  ["results", "does not fit a PUT", () => client.sign("GET", "x")],
  ["results", "PUT at localhost", async () => (await client.sign("PUT", "x")).replace("127.0.0.1", "localhost")],
  ["input", "reaches only", async () => (await client.sign("GET", "x")).replace("127.0.0.1", "[::ffff:127.0.0.1]")],
  ["results", "not pre-signed", async () => `${emulator().s3_url}/x`],
])("a job fails if its %s URL is no good: %s", async (name, cause, url) => {
  const job = await client.ended(await client.start(sampling(), { [name]: await url() }));
  expect(job).toMatchObject({ status: "Failed", reason_message: expect.stringMatching(`${name} URL.*${cause}`) });
});

test("another instance sees none of these jobs and may use their ids, but shares the lanes", async () => {
  const id = await client.start();
  const other = await new DirectClient(emulator()).logIn("emulated", OTHER_CRN);
  expect((await other.call("GET", "/jobs")).body).toEqual({ jobs: [] });
  expect(await other.call("POST", `/jobs/${id}/cancel`)).toMatchObject({ status: 404 });
  expect(await other.submit({ id })).toMatchObject({ status: 204 });
  expect(await other.submit()).toMatchObject({ status: 429 });
});

test("a job can run too long, or complete with no result", async () => {
  await emulator().fault({ on: "task", do: "timeout" });
  await emulator().fault({ on: "task", do: "no-result" });
  expect(await client.ended(await client.start())).toMatchObject({ status: "Cancelled", reason_code: 1305 });
  const id = await client.start();
  expect((await client.ended(id)).status).toBe("Completed");
  expect(await emulator().objects()).not.toContain(`${id}/results`);
});
