/** What the recorder asks. A new operation, argument or refusal is added here, and recorded with the next release. */
import { BELL, ENDLESS, FLIP } from "../support/payloads.js";
import type { Message } from "./transcript.js";

let lastId = 0;
export const ask = (op: string, args = {}, ...body: string[]) =>
  [{ v: 1, id: `${++lastId}`, op, args }, ...body] as Message;

const payload = (pub: unknown[], more = {}) => JSON.stringify({ pubs: [pub], version: 2, ...more });
const SMALL = payload([FLIP, null, 10]);
const submit = (task: string, args = {}, body = SMALL) =>
  ask("task.submit", { task, program: "sampler", resource: "sim", ...args }, body);
export const run = (task: string, args = {}, body = SMALL) => [submit(task, args, body), ask("task.wait", { task })];

export const CONFIG = `name=sim type=simulator lanes=2
name=busy type=simulator lanes=1
name=drained type=simulator
name=spent type=simulator
quota_seconds=0 user=* qpu=spent
max_stored_bytes=2M
`;

const HELD = "held-lease-for-tests-only";
const KEYED = { key: "study 7", tags: ["a tag"], source: { name: "flip.qasm", form: "qasm", sha256: "0".repeat(64) } };
const SHARE = { key: "a step", rank: 0, call: "call-0001" };

/** Makes the state, in which "expired-task" is already. */
export const HISTORY = [
  ask("lease.acquire", { lease: HELD, resources: ["busy"], label: "a holder" }),
  ask("lock.acquire", { lease: HELD, lock: "ended-lock" }),
  ask("lock.release", { lease: HELD, lock: "ended-lock" }),
  ...run("keyed-task", KEYED),
  ...run("spooled-task", {}, payload([FLIP, null, 200_000], { support_qiskit: false })),
  ...run("estimator-task", { program: "estimator" }, payload([FLIP.replace(/^(bit|c\[).*\n/gm, ""), "Z", null, 0])),
  ...run("failed-task", {}, payload(["not a circuit"])),
  ...run("deleted-task"),
  ask("task.delete", { tasks: ["deleted-task"] }),
  submit("running-task", { resource: "busy", lease: HELD }, payload([ENDLESS, null, 1])),
  submit("cancelled-task", { resource: "busy", lease: HELD }),
  ask("task.cancel", { task: "cancelled-task" }),
  submit("queued-task", { resource: "busy", lease: HELD }),
  ask("task.share", SHARE),
  ask("admin.drain", { resource: "drained", reason: "a new fridge" }),
];

export const ENDED = ["expired", "keyed", "spooled", "estimator", "failed", "deleted", "cancelled"].map(
  (name) => `${name}-task`,
);

/** Each answer follows from the state alone, so that every later release must give the same values. */
const STATE = [
  ask("lease.status", { lease: HELD }),
  ask("lock.acquire", { lease: HELD, lock: "ended-lock" }),
  ...ENDED.flatMap((task) => ["task.status", "task.result", "task.logs"].map((op) => ask(op, { task }))),
  ask("task.wait", { task: "spooled-task", result: true, parts: true }),
  ask("task.list", { before: "running-task" }),
  submit("another-id", KEYED),
  submit("expired-task"),
  ask("task.share", SHARE),
  ask("admin.usage", { by: ["user", "account", "job", "resource"] }),
  ask("admin.audit"),
];

const LEASE = "new-lease-for-tests-only";
const OTHER = "other-lease-for-tests-only";
const SITE = [
  ask("hello"),
  ask("admin.status"),
  ask("admin.storage"),
  ask("task.payload", { task: "queued-task" }),
  ask("task.result", { task: "queued-task" }),
  ask("task.cancel", { task: "running-task" }),
  ask("task.wait", { task: "running-task" }),
  ask("task.wait", { task: "queued-task", result: true }),
  ask("lease.acquire", { lease: OTHER, resources: ["busy"], mode: "exclusive", timeout_ms: 800, progress: true }),
  ask("lease.acquire", { lease: `${OTHER}-2`, resources: ["busy"], mode: "exclusive", holding: [HELD] }),
  ask("admin.revoke", { resource: "busy" }),
  submit("late-task", { resource: "busy", lease: HELD }),

  ask("resource.list", { refresh: true }),
  ask("resource.find", { resource: "drained" }),
  ask("admin.resume", { resource: "drained" }),
  ask("admin.drain", { resource: "drained", reason: "again" }),
  ask("admin.reload"),
  ...["resource.find", "resource.status", "resource.target"].map((op) => ask(op, { resource: "sim" })),
  ask("payload.prepare", { program: "sampler", action: "transpile", resource: "sim" }, payload([BELL])),

  ask("lease.acquire", {
    lease: LEASE,
    resources: ["sim"],
    mode: "on-demand",
    outside_job: { scheduler: "pbs", id: "12" },
  }),
  ask("lease.join", { lease: LEASE, resources: ["sim"] }),
  ask("lock.acquire", { lease: LEASE, lock: "held-lock", timeout_ms: 60_000 }),
  submit("new-task", { lease: LEASE, lock: "held-lock", label: "a program", log_level: "info", max_seconds: 60 }),
  ask("task.wait", { task: "new-task", result: true }),
  ask("task.confirm", { task: "new-task" }),
  ask("lock.release", { lease: LEASE, lock: "held-lock" }),
  submit("unlocked-task", { lease: LEASE, lock: "unknown-lock" }),
  ask("lease.release", { lease: LEASE }),
  ask("lease.watch", { lease: LEASE }),
  ...run("detached-task", {
    detach: true,
    session: { id: "session-1", mode: "batch" },
    key: "k",
    fingerprint: "1".repeat(64),
  }),
  ask("task.list", { session: "session-1", key: "k", limit: 5 }),
  ask("task.delete", { tasks: ["detached-task"] }),
  ask("task.delete", { older_than_days: 100_000 }),

  ["not JSON"] as Message,
  [{ v: 99, id: "0", op: "hello" }] as Message,
  ask("task.status", { task: "unknown-task" }),
  ask("resource.find", { resource: "unknown" }),
  ask("lease.status", { lease: "unknown-lease-token" }),
  submit("new-task", {}, payload([BELL])),
  submit("spent-task", { resource: "spent" }),
  submit("other-form", { program: "noise-learner" }),
  [submit("large-task")[0], payload([FLIP.padEnd(1_500_000)])] as Message,
  ask("resource.define", { name: "mine", type: "qiskit-runtime-service" }),
  ask("job.check", { job: "1" }),
  ask("goodbye"),
];

const ACCOUNT = { ENDPOINT: "@URL@", IAM_ENDPOINT: "@IAM_URL@", IAM_APIKEY: "emulated", SERVICE_CRN: "@CRN@" };
const variables = (prefix: string) =>
  Object.fromEntries(Object.entries(ACCOUNT).map(([name, value]) => [`${prefix}QRMI_IBM_QRS_${name}`, value]));
const EMBEDDED = [
  ask("hello"),
  ask("resource.define", { name: "emulated", type: "qiskit-runtime-service", environment: variables("emulated_") }),
  ask("provider.list", { type: "qiskit-runtime-service", config: variables(""), filters: "" }),
  ask("resource.define", { name: "other", type: "qiskit-runtime-service", environment: {} }),
  ask("resource.define", { name: "other", type: "qiskit-runtime-service", config: {} }),
  ask("resource.define", { name: "other", type: "unknown" }),
];

const SLURM = [
  ask("authenticate", { credential: "@CREDENTIAL@" }),
  ask("job.plan", { qpus: ["sim"], mode: "shared" }),
  ask("job.acquire", { job: "@JOB@", request: "shared:sim", step: "sim", variables: {} }),
  ask("job.check", { job: "@JOB@" }),
  ask("job.acquire", { job: "999999", request: "shared:sim" }),
  ask("authenticate", { credential: "none" }),
];

export const SCRIPTS = { state: STATE, site: SITE, embedded: EMBEDDED, slurm: SLURM };
