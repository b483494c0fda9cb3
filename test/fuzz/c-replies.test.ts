/** libqrmi and the plugin's client under ASan and UBSan, with a service whose replies are damaged. */
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Driver, PAYLOAD, refusal, STATE, TYPE } from "../c/driver.js";
import { type Message, MockService } from "../c/mock-service.js";
import { buildSanitized, compile, compileWith, headersAreMissing } from "../c/sanitized.js";
import { Munge } from "../support/munge.js";
import { isolatedEnv, Running } from "../support/processes.js";
import { scratch } from "../support/scratch.js";
import { AWKWARD, AWKWARD_IN_JSON, OBEYED } from "./awkward.js";
import { damaged, FUZZING, reshaped, runs } from "./runs.js";

const INFO = { name: "q", type: "iqm-server", backend: "b", programs: ["sampler", "iqm"], user_variables: ["KEY"] };
const TASK = { state: "completed", notices: ["n"], progress: "p", error: { code: "c", message: "m" } };
const RESULTS: Record<string, unknown> = {
  "resource.find": { ...INFO, usual_mode: "shared", left_to_users: false },
  "resource.define": INFO,
  "resource.status": { status: "online", status_reason: "r", healthy: true, busy: false, capacity: { max_slots: 2 } },
  "resource.target": { configuration: { n_qubits: 2 }, properties: null },
  "provider.list": ["a", "b"],
  "task.status": TASK,
  "task.wait": TASK,
  "task.logs": { text: "log" },
  "job.acquire": { environment: { QRMI_LEASE: "token" } },
};
const ODD = [...AWKWARD, ...AWKWARD_IN_JSON, "queued", "on-demand", "simulator", "invalid_lease", "unknown_resource"];

/** What to send for a request's id. A message that names no request, or only has news, is rightly passed over. */
type Fault = (id: string, good: Message) => Message[];

function faultsOf(result: unknown): fc.Arbitrary<Fault> {
  const answers = [{ result }, { error: { code: "lease_ended", message: "m" } }];
  const shapes = fc.oneof(reshaped(answers[0], ODD), reshaped(answers[0], ODD), reshaped(answers[1], ODD));
  const texts = answers.map((answer) => JSON.stringify({ v: 1, id: "#", ...answer }));
  const words = ["\\u0000", "\\ud800", "1e999", "9".repeat(30), "[".repeat(3000), '"', "\\", '"result":0,'];
  const frames = fc.array(fc.constantFrom("", "{}", "a\0b"), { maxLength: 3 });
  const named = (bytes: Buffer, id: string) => Buffer.from(bytes.toString("latin1").replace("#", id), "latin1");
  return fc.oneof(
    fc.tuple(shapes, frames).map<Fault>(([shape, more]) => (id) => [
      [JSON.stringify({ v: 1, id, ...(shape as object) }), ...more],
    ]),
    damaged(texts, words).map<Fault>((bytes) => (id, good) => [[named(bytes, id)], good]),
    fc.constantFrom(...ODD).map<Fault>((progress) => (_, good) => [{ progress }, good, good]),
  );
}

/** It answers well, but for the next request of an operation that is in `faults`. */
async function faultyService(address = `ipc://${scratch()}/socket`) {
  const [service, faults] = [new MockService(address), new Map<string, Fault>()];
  service.behaviour = ({ id, op }) => {
    const good = [JSON.stringify({ v: 1, id, result: RESULTS[op] ?? {} }), '{"whole": true}'];
    const fault = faults.get(op);
    faults.delete(op);
    service.requests.length = 0;
    return fault?.(id, good) ?? [good];
  };
  onTestFinished(() => service.stop());
  return { endpoint: (await service.start()).endpoint, faults };
}

const missing = headersAreMissing();

describe.skipIf(missing)("qrmi.h", () => {
  const folder = mkdtempSync(join(tmpdir(), "qrmi-c-"));
  beforeAll(() => compile("drive", folder));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  /** The one service is both the site's and the embedded one. Resource 0 is open. */
  async function drive(env = {}) {
    const [{ endpoint, faults }, home] = [await faultyService(), scratch()];
    const starter = createServer((link) => link.end(endpoint)).listen(join(home, "starter"));
    onTestFinished(() => void starter.close());
    const places = { QRMI_ENDPOINT: endpoint, QRMI_STARTER: join(home, "starter"), QRMI_CONNECT_SECONDS: "120" };
    const c = new Driver([join(folder, "drive")], home, { ...isolatedEnv(home), ...places, KEY: "k", ...env });
    await c.call("new", "q", TYPE.compute);
    return { c, faults };
  }

  test("every call ends with a value or an error, and the next one works", FUZZING, async () => {
    const job = { QRMI_JOB_QPU_RESOURCES: "q,r", QRMI_JOB_QPU_TYPES: "iqm-server,qiskit-runtime-service" };
    const { c, faults } = await drive({ ...job, r_QRMI_JOB_ACQUISITION_TOKEN: `qrmi-${"0".repeat(48)}` });
    const start = (q: number) => ["start", q, PAYLOAD.primitive, "{}", "sampler"];
    const uses = (q: number) => [["status", q], ["metadata", q], ["target", q], start(q), ["acquire", q]];
    const CALLS: [ops: string, ...command: unknown[]][] = [
      ["resource.find", "new", "q", TYPE.iqm],
      ["resource.define", "new", "q", TYPE.compute, { key: "k" }],
      ["resource.find resource.status lease.join", "job"],
      ["provider.list resource.define", "offers", TYPE.compute, {}],
      ["provider.list", "least_busy", TYPE.compute, {}],
      ["resource.status", "status", 0],
      ["resource.target", "target", 0],
      ["lease.acquire lease.release", "acquire", 0],
      ["task.submit task.confirm", ...start(0)],
      ["task.status", "state", 0, "t"],
      ["task.wait", "wait", 0, "t"],
      ["task.status task.result", "result", 0, "t"],
      ["task.logs", "logs", 0, "t"],
      ["task.cancel task.wait", "stop", 0, "t"],
    ];
    async function perform(command: unknown[]) {
      const { code, value, error } = await c.attempt(...command);
      if (code !== 0) return void expect([code >= 100, typeof error], error).toEqual([true, "string"]);
      if (command[0] === "acquire") await perform(["release", command[1], value]);
      if (!["new", "least_busy"].includes(command[0] as string) || value === null) return;
      // What it said of itself is read only later.
      for (const use of uses(value)) await perform(use);
      await c.call("free_last");
    }
    for (const [ops, ...command] of CALLS) {
      for (const op of ops.split(" ")) {
        for (const fault of fc.sample(faultsOf(RESULTS[op] ?? {}), runs(16))) {
          faults.set(op, fault);
          await perform(command);
          expect(faults.size, `${command[0]} did not ask for ${op}`).toBe(0);
        }
      }
      expect(await c.call("result", 0, "t")).toBe('{"whole": true}');
    }
    const { code, stderr } = await c.end();
    expect(code, stderr.slice(-3000)).toBe(0);
    expect(stderr.replace(/^\[\S+ (WARN|ERROR) qrmi\] .*\n/gm, "")).toBe("");
    expect(stderr).not.toMatch(OBEYED);
  });

  test.for<[string, string, object, string[], unknown[], RegExp]>([
    ["a result with a NUL", "task.result", { result: {} }, ["[1]\0[2]"], ["result", 0, "t"], /did not come as text/],
    ["a result with no frame", "task.result", { result: {} }, [], ["result", 0, "t"], /did not come as text/],
    ["an answer that says nothing", "lease.acquire", {}, [], ["acquire", 0], /refused, and gave no reason/],
    ["a target that is none", "resource.target", { result: 1 }, [], ["target", 0], /holds no target/],
    ["a list that is none", "provider.list", { result: {} }, [], ["offers", TYPE.compute, {}], /is no list/],
  ])("%s does not pass for success", async ([, op, answer, frames, command, words]) => {
    const { c, faults } = await drive();
    faults.set(op, (id) => [[JSON.stringify({ id, ...answer }), ...frames]]);
    expect(await c.attempt(...command)).toEqual(refusal(100, words));
  });

  test("the status of a queued task waits for its end at IQM, as upstream's does, and at no other vendor", async () => {
    const { c, faults } = await drive();
    const queued: Fault = () => [{ result: { state: "queued" } }];
    faults.set("task.status", queued);
    expect(await c.call("state", await c.call("new", "q", TYPE.iqm), "t")).toBe(STATE.completed);
    faults.set("task.status", queued);
    expect(await c.call("state", 0, "t")).toBe(STATE.queued);
  });

  test("the service's words reach the caller unchanged, and the log as one harmless line", async () => {
    const { c, faults } = await drive();
    for (const message of AWKWARD) {
      faults.set("task.logs", () => [{ error: { code: "c", message } }]);
      expect((await c.attempt("logs", 0, "t")).error).toBe(message);
    }
    const lines = (await c.end()).stderr.split("\n").slice(0, -1);
    const shown = (text: string) => text.replace(/[\r\n\t]/g, " ").replace(new RegExp(OBEYED, "gu"), "?");
    expect(lines.map((line) => line.replace(/^\[\S+ ERROR qrmi\] /, ""))).toEqual(AWKWARD.map(shown));
  });
});

test.skipIf(headersAreMissing("slurm/spank.h"))("the plugin gets a grant or one harmless line", FUZZING, async () => {
  const built = await buildSanitized("spank");
  const client = readdirSync(join(built, "libqrmi")).flatMap((name) => (name.endsWith(".o") ? `libqrmi/${name}` : []));
  const objects = [...client, "service.o", "child.o", "environment.o", "lazy_zmq.o"].map((name) => join(built, name));
  const flags = ["-D_GNU_SOURCE", "-iquote", "spank", "-iquote", "bindings/c/src", "-ljansson", "-lmunge", "-ldl"];
  const program = await compileWith("plugin-call", scratch(), [...objects, ...flags]);
  const [{ endpoint, faults }, munge] = await Promise.all([faultyService("tcp://127.0.0.1:*"), Munge.start(scratch())]);
  onTestFinished(() => munge.stop());
  const plugin = new Running(program, [endpoint, munge.socket], built, isolatedEnv(scratch()));
  onTestFinished(() => plugin.kill().then(() => {}));
  const lines = createInterface(plugin.child.stdout as NodeJS.ReadableStream)[Symbol.asyncIterator]();
  const outcomeOf = async (fault: Fault, op = "job.acquire") => {
    faults.set(op, fault);
    plugin.child.stdin?.write("\n");
    return (await lines.next()).value ?? plugin.stderr;
  };

  expect(await outcomeOf(() => [{ result: { wants: ["KEY"] } }])).toBe("granted");
  expect(await outcomeOf(() => [{ result: { environment: { A: "a\0b" } } }])).toMatch(/^cannot understand the answer/);
  const message = AWKWARD.join(" ");
  expect(await outcomeOf(() => [{ error: { code: "c", message } }])).toMatch(/%s%s%s%n.* one two .*gpj\.\?exe.*量子/);
  const at = (op: string, result: unknown) => fc.tuple(faultsOf(result), fc.constant(op));
  const odd = fc.oneof(
    at("hello", { munge_socket: null }),
    at("authenticate", { uid: 1 }),
    at("job.acquire", { wants: ["KEY", "BAD"] }),
    at("job.acquire", RESULTS["job.acquire"]),
  );
  // A sanitizer's report in the child is lost, but the parent then says how the child ended.
  for (const [fault, op] of fc.sample(odd, runs(24)))
    expect(await outcomeOf(fault, op)).not.toMatch(new RegExp(`^the call to the service|${OBEYED.source}`, "u"));
  plugin.child.stdin?.end();
  expect(await plugin.done).toMatchObject({ code: 0, stderr: "" });
});
