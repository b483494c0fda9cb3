/** What goes into the audit log. */
import type { Caller, Verdict } from "../broker/ledger.js";
import { uidOf } from "../core/access.js";
import type { AuditEntry } from "../core/audit.js";
import type { ErrorCode, Failure } from "../core/errors.js";
import { jobOf } from "../core/lease.js";
import type { Operation } from "../protocol/requests.js";

const REFUSALS: readonly ErrorCode[] = [
  "not_authenticated",
  "permission_denied",
  "quota_exceeded",
  "limit_exceeded",
  "invalid_lease",
  "lease_ended",
  "invalid_job",
  "unknown_task",
];
/** Any failure of one of these is a refusal. */
const ASKS: readonly Operation[] = ["lease.acquire", "job.plan", "job.acquire"];
const ORDERS: readonly Operation[] = ["admin.reload", "admin.drain", "admin.resume", "admin.revoke"];
const MAX_REASON_CHARACTERS = 500;

/** Only these arguments are read, since others hold tokens and keys. */
interface Harmless {
  readonly job?: string | null;
  readonly resource?: string | null;
  readonly resources?: readonly string[] | null;
  readonly lease_id?: string | null;
  readonly user?: string | null;
  readonly reason?: string;
}

export function entryForVerdict(verdict: Verdict): AuditEntry | undefined {
  const { event } = verdict;
  const { userName: user, owner } = event === "refused" ? verdict.task : verdict.lease;
  const who = { event, user, uid: uidOf(owner) };
  if (event === "refused") {
    const { job, account, resource, error } = verdict.task;
    const what = { op: "task.submit", resources: [resource], code: error?.code, reason: error?.message };
    return { ...who, job: job ?? undefined, account: account ?? undefined, ...what };
  }
  const { id, job, resources, mode, endReason, automatic } = verdict.lease;
  // A task's own lease always ends with the task.
  if (automatic && endReason === "released") return undefined;
  return {
    ...who,
    job: jobOf(verdict.lease) ?? undefined,
    account: job?.account ?? undefined,
    lease: id,
    resources,
    mode,
    reason: endReason ?? undefined,
  };
}

export function entryForRequest(
  caller: Caller | undefined,
  op: Operation,
  args: object,
  failure?: Failure,
): AuditEntry | undefined {
  const isOrder = ORDERS.includes(op);
  if (!isOrder && !(failure && (REFUSALS.includes(failure.code) || ASKS.includes(op)))) return undefined;
  const { job, resource, resources, lease_id, user, reason } = args as Harmless;
  return {
    event: failure ? "refused" : "ordered",
    user: caller?.user.name ?? null,
    uid: caller?.user.uid ?? null,
    op,
    job: job ?? undefined,
    lease: lease_id ?? undefined,
    resources: resource ? [resource] : (resources ?? undefined),
    code: failure?.code,
    reason: (failure?.message ?? reason ?? (user ? `the leases of ${user}` : undefined))?.slice(
      0,
      MAX_REASON_CHARACTERS,
    ),
  };
}
