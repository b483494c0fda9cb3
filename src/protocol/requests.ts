import { z } from "zod";
import { AUDIT_EVENTS } from "../core/audit.js";
import { QrmiError } from "../core/errors.js";
import { isObject } from "../core/json.js";
import { isKey, KEY_RULE } from "../core/key.js";
import { MODES, SCHEDULERS } from "../core/lease.js";
import { PRIMITIVES, PROGRAMS } from "../core/task.js";
import { USAGE_KEYS } from "../core/usage.js";
import { LOG_LEVELS } from "../core/wishes.js";
import { suggest } from "../core/wording.js";
import { MAX_HEADER_BYTES, PROTOCOL_VERSION } from "./wire.js";

const MAX_QUOTED = 300;

const newId = z.string().regex(/^\w[\w-]{7,63}$/, "must be 8 to 64 letters, digits, - or _");
const newToken = z.string().regex(/^[\w-]{16,128}$/, "must be 16 to 128 letters, digits, - or _");
const name = z.string().min(1).max(256);
/** A job's can list its resources. */
const token = z.string().min(1).max(8192);
const job = z.string().regex(/^[1-9]\d{0,9}$/, "must be a Slurm job's id");
const outsideId = z.string().regex(/^[^\p{C}\p{Z}]{1,128}$/u, "must be 1 to 128 characters, with no space");
const anyJob = z
  .string()
  .regex(
    new RegExp(`^([1-9]\\d{0,9}(_\\d{1,10})?|(${SCHEDULERS.join("|")}):\\S{1,128})$`),
    "must be a job's id, such as 12, 12_3 or pbs:12.server",
  );
const text = z.string().max(8192);
const sha256 = z.string().regex(/^[0-9a-f]{64}$/);
const time = z.iso.datetime({ offset: true }).nullish();
const names = z.array(name).min(1).max(64);
const label = z
  .string()
  .max(120)
  .regex(/^\P{Cc}*$/u, "must hold no control characters");
const timeout = z.number().min(0).max(1e13).nullish();
const holding = z.array(token).max(64).optional();
const progress = z.boolean().optional();
const seconds = z.int().min(1).optional();
/** IBM's limits, less the two tags by which the service finds a job again. */
const tag = z.string().regex(/^(?!qrmi(-|$))\P{Cc}{1,86}$/u, 'must be 1 to 86 characters, and not "qrmi" or "qrmi-…"');
const variables = z.record(name, z.string().max(8192)).optional();
const texts = z.record(z.string(), z.string()).optional();
const wish = { type: name, environment: texts, config: texts };
const selector = {
  resource: name.nullish(),
  index: z.int().nullish(),
  lease: token.nullish(),
  within: token.nullish(),
};

/** The arguments of each operation. Unknown fields are refused: to ignore one could change what a task means. */
export const REQUESTS = {
  hello: z.strictObject({}),
  authenticate: z.strictObject({ credential: text }),
  goodbye: z.strictObject({}),
  "resource.list": z.strictObject({ lease: token.nullish(), refresh: z.boolean().optional() }),
  "resource.find": z.strictObject(selector),
  "resource.define": z.strictObject({ name, ...wish }),
  "resource.status": z.strictObject({ ...selector, variables }),
  "resource.target": z.strictObject({ ...selector, variables, calibration: name.nullish() }),
  "provider.list": z.strictObject({ ...wish, filters: text.nullish() }),
  "payload.prepare": z.strictObject({
    program: z.enum(PRIMITIVES),
    action: z.enum(["check", "convert", "transpile"]),
    ...selector,
    variables,
    seed: z.int().min(0).optional(),
    progress,
  }),
  "lease.acquire": z.strictObject({
    lease: newToken,
    resources: names.nullish(),
    mode: z.enum(MODES).default("shared"),
    timeout_ms: timeout,
    label: label.optional(),
    holding,
    outside_job: z
      .strictObject({
        scheduler: z.enum(SCHEDULERS),
        id: outsideId,
        account: outsideId.optional(),
      })
      .nullish(),
    progress,
  }),
  "lease.join": z.strictObject({ lease: token, resources: names.nullish(), mode: z.enum(MODES).nullish() }),
  "lease.status": z.strictObject({ lease: token }),
  "lease.watch": z.strictObject({ lease: token }),
  "lease.release": z.strictObject({ lease: token, finish: z.boolean().optional() }),
  "lock.acquire": z.strictObject({
    lease: token,
    lock: newId,
    resources: names.nullish(),
    timeout_ms: timeout,
    progress,
  }),
  "lock.release": z.strictObject({ lease: token, lock: name }),
  "task.submit": z.strictObject({
    task: newId,
    program: z.enum(PROGRAMS),
    resource: name.nullish(),
    lease: token.nullish(),
    lock: name.nullish(),
    label: label.optional(),
    holding,
    variables,
    shared: z.boolean().optional(),
    detach: z.boolean().optional(),
    tags: z.array(tag).max(6).optional(),
    log_level: z.enum(LOG_LEVELS).optional(),
    max_seconds: seconds,
    session: z
      .strictObject({ id: newId, mode: z.enum(["dedicated", "batch"]).optional(), seconds, ttl: seconds })
      .optional(),
    key: z.string().refine(isKey, `must be ${KEY_RULE}`).optional(),
    fingerprint: sha256.optional(),
    source: z
      .strictObject({
        name: z.string().max(4096),
        form: z.enum(["json", "qasm", "qpy"]),
        sha256: sha256,
      })
      .optional(),
  }),
  "task.share": z.strictObject({ key: name, rank: z.int().min(0), call: newId }),
  "task.status": z.strictObject({ task: name }),
  "task.confirm": z.strictObject({ task: name }),
  "task.payload": z.strictObject({ task: name }),
  "task.wait": z.strictObject({ task: name, result: z.boolean().optional(), parts: z.boolean().optional(), progress }),
  "task.result": z.strictObject({ task: name }),
  "task.logs": z.strictObject({ task: name }),
  "task.cancel": z.strictObject({ task: name }),
  "task.delete": z.strictObject({
    tasks: z.array(name).max(1000).nullish(),
    older_than_days: z.number().min(0).nullish(),
  }),
  "task.list": z.strictObject({
    limit: z.int().min(1).max(1000).default(100),
    before: name.nullish(),
    key: text.nullish(),
    session: text.nullish(),
  }),
  "job.plan": z.strictObject({
    qpus: z.array(text).max(256).default([]),
    mode: text.nullish(),
    gres: text.nullish(),
    account: text.nullish(),
    within: text.nullish(),
  }),
  "job.acquire": z.strictObject({ job, request: text, step: text.nullish(), variables }),
  "job.check": z.strictObject({ job }),
  "admin.reload": z.strictObject({}),
  "admin.status": z.strictObject({}),
  "admin.storage": z.strictObject({}),
  "admin.drain": z.strictObject({ resource: name, reason: label.optional() }),
  "admin.resume": z.strictObject({ resource: name }),
  "admin.revoke": z.strictObject({
    lease_id: name.nullish(),
    job: anyJob.nullish(),
    user: name.nullish(),
    resource: name.nullish(),
  }),
  "admin.usage": z.strictObject({
    by: z.array(z.enum(USAGE_KEYS)).max(16).default([]),
    since: time,
    until: time,
    user: name.nullish(),
    account: name.nullish(),
    job: anyJob.nullish(),
    resource: name.nullish(),
  }),
  "admin.audit": z.strictObject({
    limit: z.int().min(1).max(100_000).default(100),
    user: name.nullish(),
    job: anyJob.nullish(),
    event: z.enum(AUDIT_EVENTS).nullish(),
  }),
};

export type Operation = keyof typeof REQUESTS;
/** The operations whose request has a payload, in a second frame. */
export const WITH_PAYLOAD: readonly Operation[] = ["task.submit", "payload.prepare"];
/** What a client sends. */
export type Request<Op extends Operation> = z.input<(typeof REQUESTS)[Op]>;
/** What the service's handler gets. */
export type Arguments<Op extends Operation> = z.output<(typeof REQUESTS)[Op]>;

export interface Envelope {
  readonly id: string;
  readonly v: unknown;
  readonly op: unknown;
  readonly args: unknown;
}

/** Reads a header as far as its `id`, so that any later refusal can be addressed to the request. */
export function openEnvelope(frame: Buffer | undefined): Envelope {
  if (frame && frame.length > MAX_HEADER_BYTES) {
    throw malformed(`the header has ${frame.length} bytes, and the limit is ${MAX_HEADER_BYTES}`);
  }
  let header: unknown;
  try {
    header = JSON.parse(frame?.toString() ?? "");
  } catch {
    throw malformed("the first frame is not JSON");
  }
  if (!isObject(header)) throw malformed("the header is not a JSON object");
  const { id, v, op, args } = header;
  if (typeof id !== "string" || id.length > 64) throw malformed('"id" must be a string of at most 64 characters');
  return { id, v, op, args };
}

export function parseOperation({ v, op }: Envelope): Operation {
  if (v !== PROTOCOL_VERSION) {
    const asked = typeof v === "number" ? `version ${v}` : 'no version ("v")';
    throw new QrmiError(
      "unsupported_version",
      `this service speaks protocol version ${PROTOCOL_VERSION}, and the request has ${asked}. Upgrade the older side.`,
    );
  }
  if (typeof op !== "string") throw malformed('"op" must be a string');
  if (Object.hasOwn(REQUESTS, op)) return op as Operation;
  throw malformed(`unknown operation "${op.slice(0, 64)}"`, suggest(op.slice(0, 64), Object.keys(REQUESTS)));
}

export function parseArguments<Op extends Operation>(op: Op, args: unknown): Arguments<Op> {
  const parsed = REQUESTS[op].safeParse(args ?? {});
  if (parsed.success) return parsed.data as Arguments<Op>;
  const [issue] = parsed.error.issues;
  // Both can quote keys of the client's.
  const [place, cause] = [[op, ...(issue?.path ?? [])].join(" "), String(issue?.message)];
  throw malformed(`${place.slice(0, MAX_QUOTED)}: ${cause.slice(0, MAX_QUOTED)}`);
}

export function malformed(cause: string, advice = ""): QrmiError {
  return new QrmiError("bad_request", `malformed request: ${cause}.${advice}`);
}
