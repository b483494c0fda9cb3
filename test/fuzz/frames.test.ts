/** What the service, its clients and its workers make of each other's frames when those are damaged. */
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { encodeHeader, FrameReader } from "../../src/backends/simulator/frames.js";
import { QrmiError } from "../../src/core/errors.js";
import { openEnvelope, REQUESTS } from "../../src/protocol/requests.js";
import { MockService } from "../c/mock-service.js";
import { Bare, LimitedSite } from "../server/bare.js";
import { BELL, sampler } from "../support/payloads.js";
import { Account } from "../support/site.js";
import { damaged, FUZZING, reshaped, runs } from "./runs.js";

const [lease, lock, task] = ["token-of-the-lease", "the-lock", "the-task"];
const [resource, time] = ["sim", "2026-01-01T00:00:00Z"];
const selector = { resource: "qubits>=2", index: 0, lease, within: lease };
const wish = { type: "simulator", environment: { A: "b" }, config: { c: "d" } };
const session = { id: "the-session", mode: "batch", seconds: 5, ttl: 5 };
const source = { name: "a.json", form: "json", sha256: "0".repeat(64) };

/** Every other operation is tried with the first of these that it takes. */
const VALID = [
  ["lease.acquire", { lease, resources: [resource], mode: "on-demand", timeout_ms: 0, label: "x", holding: [lease] }],
  [
    "lease.acquire",
    { lease: `${lease}2`, resources: ["all"], outside_job: { scheduler: "pbs", id: "1", account: "a" } },
  ],
  ["lease.join", { lease: `${lease}:sim`, resources: [resource], mode: "shared" }],
  ["lease.release", { lease: `${lease}2`, finish: true }],
  ["lock.acquire", { lease, lock, resources: [resource], timeout_ms: 0, progress: true }],
  ["task.submit", { task, program: "sampler", resource: "off", key: "k", tags: ["t"], session, source, detach: true }],
  ["task.submit", { task: `${task}2`, program: "estimator", resource: "off", variables: { A: "b" }, max_seconds: 1 }],
  ["task.share", { key: "k", rank: 0, call: "the-call" }],
  ["task.wait", { task, result: true, parts: true, progress: true }],
  ["task.list", { limit: 5, before: task, key: "k", session: "s" }],
  ["task.delete", { tasks: [task] }],
  ["payload.prepare", { program: "sampler", action: "check", resource: "none", seed: 1 }],
  ["resource.target", { ...selector, calibration: "c" }],
  ["resource.define", { name: "own", ...wish }],
  ["provider.list", { ...wish, filters: "a" }],
  ["job.plan", { qpus: [resource], mode: "shared", gres: "qpu:1" }],
  ["job.acquire", { job: "1", request: resource }],
  ["admin.usage", { by: ["user"], since: time, until: time, job: "1", user: "root" }],
  ["admin.audit", { limit: 2, user: "root", job: "1_2", event: "refused" }],
  ["admin.revoke", { lease_id: "x", user: "nobody" }],
  ["admin.drain", { resource: "off", reason: "r" }],
];
const COMMON = [selector, { lease, lock }, { lease }, { task }, { job: "1" }, { credential: "c" }, { resource }, {}];
const WORDS = [
  "__proto__",
  "constructor",
  "\0",
  "\ud800",
  "job:1:sim",
  `${lease}:`,
  "qubits>",
  "&",
  "sim",
  lease,
  task,
];

test(
  "the service answers every damaged request and any frames, and none with a fault of its own",
  FUZZING,
  async () => {
    const site = await new LimitedSite().serveWithin(
      [process.execPath],
      "name=sim type=simulator pool=all\nname=off type=simulator",
    );
    const others = Object.entries(REQUESTS).filter(([op]) => !VALID.some(([known]) => known === op));
    const requests = [
      ...VALID,
      ...others.map(([op, schema]) => [op, COMMON.find((args) => schema.safeParse(args).success)]),
    ];
    for (const [op, args] of requests) expect(REQUESTS[op].safeParse(args).success, op).toBe(true);

    const header = fc.constantFrom(...requests).chain(([op, args]) => {
      const text = (value) => Buffer.from(JSON.stringify(value));
      const request = { v: 1, id: "fuzzed", op, args };
      return fc.oneof(
        { arbitrary: reshaped(args, WORDS).map((odd) => text({ ...request, args: odd })), weight: 4 },
        fc.constant(text(request)),
        reshaped(request, WORDS).map(text),
        damaged([text(request)], WORDS),
      );
    });
    const body = damaged([sampler(BELL, [1], 5).bytes], ["[[[[", "1e999", '"']);
    const noise = fc.array(fc.uint8Array().map(Buffer.from), { minLength: 1, maxLength: 4 });
    const message = fc.tuple(header, body).map((both) => (/submit|prepare/.test(String(both[0])) ? both : [both[0]]));

    const [client, admin] = [new Bare(site.endpoint), new Bare(site.endpoint)];
    await admin.ask("admin.drain", { resource: "off" });
    const died = site.service.done.then(({ stderr }) => Promise.reject(new Error(stderr)));
    died.catch(() => {});
    let count = 0;
    for (const sample of fc.sample(fc.oneof({ arbitrary: message, weight: 9 }, noise), runs(500))) {
      // An ended lease or task keeps its name, so each stretch of requests has new ones.
      const own = (text: string) => text.replace(/(?<=the-)(?=lease|task|lock)/g, String(Math.floor(count / 50)));
      const frames = [Buffer.from(own(sample[0].toString("latin1")), "latin1"), ...sample.slice(1)];
      if (count++ % 50 === 0)
        await client.ask("lease.acquire", { lease: own("token-of-the-lease"), resources: [resource], timeout_ms: 0 });
      const answered = client.send(idOf(frames[0]), ...frames);
      // What waits for a QPU or for a lease's end is answered once every lease has ended.
      await Promise.race([client.ask("hello"), died]);
      const revoke = async () => {
        for (const name of ["sim", "off"]) await admin.ask("admin.revoke", { resource: name });
        return answered;
      };
      const answer = (await Promise.race([answered, client.ask("hello").then(() => null)])) ?? (await revoke());
      expect(answer.error?.code, `${frames[0]}: ${answer.error?.message}`).not.toBe("internal");
      client.answers.length = admin.answers.length = 0;
    }
    expect(site.service.stderr).not.toMatch(/"level":"error"/);
  },
);

function idOf(header: Buffer) {
  try {
    return openEnvelope(header).id;
  } catch {
    return null;
  }
}

test("a worker's damaged stream gives messages or an error, and the same however the pipe cuts it", FUZZING, () => {
  const stream = Buffer.concat([
    encodeHeader({ type: "ready" }, 0),
    encodeHeader({ type: "done" }, 4),
    Buffer.from("body"),
  ]);
  const read = (bytes: Buffer, size: number) => {
    const [reader, found] = [new FrameReader(), []];
    try {
      for (let at = 0; at < bytes.length; at += size)
        for (const each of reader.push(bytes.subarray(at, at + size))) found.push(each);
    } catch (error) {
      found.push(error instanceof SyntaxError ? "no JSON" : error.message);
    }
    return found;
  };
  const property = fc.property(damaged([stream]), fc.integer({ min: 1, max: 20 }), (bytes, size) => {
    const found = read(bytes, size);
    expect(found).toEqual(read(bytes, bytes.length + 1));
    for (const each of found)
      expect(each.body ? each.body.length <= bytes.length : /^(no JSON|not a message)$/.test(each)).toBe(true);
  });
  fc.assert(property, runs(200));
});

test("the TypeScript client outlives any reply, and gives a result or an error of its own class", FUZZING, async () => {
  const account = new Account();
  const service = await new MockService(`ipc://${account.folder}/socket`).start();
  onTestFinished(() => service.stop());
  const { connection } = account.connect({ QRMI_ENDPOINT: service.endpoint });
  const error = { code: "limit_exceeded", message: "m", limit: "max_pubs", vendor: { code: null } };
  const reply = fc
    .constantFrom({ result: { a: 1 } }, { error }, { progress: "p" }, { part: { copy: "c" } })
    .chain((rest) => {
      const header = { v: 1, id: "ID", ...rest };
      return fc.oneof(reshaped(header).map(JSON.stringify), damaged([JSON.stringify(header)]).map(String));
    });
  for (const text of fc.sample(reply, runs(250))) {
    service.behaviour = ({ id }) => [text.replace("ID", id), { result: "sound" }];
    const onProgress = (progress) => expect(progress, text).toBeTypeOf("string");
    const outcome = await connection.call("hello", {}, { onProgress }).catch((thrown) => thrown);
    if (outcome instanceof Error)
      expect([outcome instanceof QrmiError, typeof outcome.code], text).toEqual([true, "string"]);
    else expect(outcome.result, text).toBeDefined();
    service.requests.length = 0;
  }
});
