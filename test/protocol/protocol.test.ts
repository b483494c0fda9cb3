/** The protocol as docs/protocol.md gives it, spoken over a bare socket. */
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { Dealer } from "zeromq";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { REQUESTS } from "../../src/protocol/requests.js";
import { BELL, sampler } from "../support/payloads.js";
import { startSite } from "../support/site.js";

function bareClient(endpoint: string) {
  const routingId = randomBytes(12).toString("hex");
  const socket = new Dealer({ linger: 0, routingId, plainUsername: "qrmi", plainPassword: routingId });
  onTestFinished(() => socket.close());
  socket.connect(endpoint);
  return async (...frames) => {
    await socket.send(
      frames.map((frame) => (typeof frame === "string" || frame instanceof Uint8Array ? frame : JSON.stringify(frame))),
    );
    for (;;) {
      const [header, body] = await socket.receive();
      const reply = JSON.parse(String(header));
      if (!reply.event) return { ...reply, body };
    }
  };
}

const request = (op, args?) => ({ v: 1, id: "7", op, args });

test("a task's end is pushed, with its result in a frame of its own", async () => {
  const ask = bareClient((await startSite()).endpoint);
  expect(await ask(request("hello"))).toMatchObject({ v: 1, id: "7", result: { protocol: 1, embedded: false } });
  const submitted = await ask(request("task.submit", { task: "my-task-1", program: "sampler" }), sampler(BELL).bytes);
  expect(submitted.result).toMatchObject({ id: "my-task-1", state: "queued", resource: "sim", simulated: true });
  const { result, body } = await ask(request("task.wait", { task: "my-task-1", result: true }));
  expect(result).toMatchObject({ state: "completed", usage: { shots: 4096 } });
  expect(JSON.parse(String(body)).__type__).toBe("PrimitiveResult");
  expect((await ask(request("task.result", { task: "my-task-1" }))).body).toEqual(body);
});

test("malformed frames get an error that names the cause, and cost no accepted task", async () => {
  const site = await startSite();
  const [ask, client] = [bareClient(site.endpoint), site.connect()];
  const blocker = await site.hold("--mode", "exclusive");
  const { id } = await client.submit(sampler(BELL));
  const submit = { task: "my-task-1", program: "sampler" };

  for (const [frames, code, message] of [
    [[""], "bad_request", "the first frame is not JSON"],
    [[Buffer.from([0xff, 0, 1])], "bad_request", "the first frame is not JSON"],
    [["[]"], "bad_request", "not a JSON object"],
    [[" ".repeat(70_000)], "bad_request", "the limit is 65536"],
    [[{ v: 1, op: "hello" }], "bad_request", '"id" must be a string'],
    [
      [{ ...request("hello"), v: 2 }],
      "unsupported_version",
      "speaks protocol version 1, and the request has version 2",
    ],
    [[request("task.sumbit")], "bad_request", "Did you mean task.submit?"],
    [[request("constructor")], "bad_request", "unknown operation"],
    [[request("hello"), "extra"], "bad_request", "hello came in 2 frames"],
    [[request("task.submit", submit)], "bad_request", "needs the payload in a second frame"],
    [[request("task.submit", { ...submit, task: "../../escape" }), "{}"], "bad_request", "task.submit task: must be"],
    [[request("task.submit", { ...submit, shots: 5 }), "{}"], "bad_request", 'Unrecognized key: "shots"'],
    [[request("task.submit", { ...submit, resource: "sin" }), "{}"], "unknown_resource", "Did you mean sim?"],
    [[request("lease.acquire", { lease: "x".repeat(16), mode: "mine" })], "bad_request", "lease.acquire mode"],
    [[request("task.result", { task: id })], "task_not_ready", "is still queued"],
  ]) {
    expect((await ask(...frames)).error).toEqual({ code, message: expect.stringContaining(message) });
  }

  const field = fc.constantFrom("lease", "lock", "task", "resource", "resources", "index", "limit", "before", "mode");
  const args = fc.oneof(fc.jsonValue(), fc.dictionary(field, fc.jsonValue({ maxDepth: 1 }), { maxKeys: 2 }));
  for (const [op, given] of fc.sample(fc.tuple(fc.constantFrom(...Object.keys(REQUESTS)), args), {
    seed: 1,
    numRuns: 1500,
  })) {
    expect((await ask(request(op, given))).error?.code, JSON.stringify([op, given])).not.toBe("internal");
  }

  await blocker.kill("SIGTERM");
  expect((await client.wait(id)).task.state).toBe("completed");
  const broken = await client.run({ program: "sampler", bytes: Buffer.from("{not JSON") });
  expect(broken.task.error).toEqual({
    code: "invalid_input",
    message: expect.stringContaining("the payload is not JSON"),
  });
});

test("the protocol's page names every operation, argument and error code", () => {
  const page = readFileSync(join(PACKAGE_ROOT, "docs", "protocol.md"), "utf8");
  for (const [op, schema] of Object.entries(REQUESTS)) {
    const row = page.split("\n").find((line) => line.startsWith(`| \`${op}\``));
    for (const field of [op, ...Object.keys(schema.shape)]) expect(row).toContain(`\`${field}\``);
  }
  const codes = readFileSync(join(PACKAGE_ROOT, "src", "core", "errors.ts"), "utf8").match(/(?<=^ {2}\| ")\w+/gm);
  expect(codes.length).toBeGreaterThan(20);
  for (const code of codes) expect(page).toContain(`\`${code}\``);
});
