/** The broker's records as clients see them. */
import type { Resource } from "../broker/resources.js";
import { describeDrain } from "../core/drain.js";
import { isFinishing, jobOf, type Lease, MODES, type Mode } from "../core/lease.js";
import type { Task } from "../core/task.js";
import { countRunning, type Standing } from "../core/waiting.js";
import type { LeaseDetails, LeaseInfo, ResourceInfo, TaskInfo } from "../protocol/replies.js";

export function isoTime(milliseconds: number | null): string | null {
  return milliseconds === null ? null : new Date(milliseconds).toISOString();
}

function secondsBetween(from: number | null, to: number | null): number | null {
  return from === null || to === null ? null : (to - from) / 1000;
}

export function resourceInfo({ definition, backend, isLeaving }: Resource, standing: Standing): ResourceInfo {
  const { name } = definition;
  const description = backend.describe();
  const { simulated, programs, qubits, needsTranspiling, qpyVersion, trouble } = description;
  const { userVariables = [], hasSessions } = description;
  const inMode = (mode: Mode): number => standing.granted(name, mode).length;
  const locked = standing.locksOn(name).some((lock) => lock.state === "held");
  const drain = standing.drains.get(name);
  const use = drain ? "drained" : locked ? "locked" : MODES.some((mode) => inMode(mode) > 0) ? "busy" : "idle";
  const leaving = isLeaving ? "it has been taken out of the config, and takes no new leases." : null;
  return {
    name,
    type: definition.type,
    backend: (definition.settings as { readonly backend?: string }).backend ?? name,
    simulated,
    programs,
    left_to_users: definition.isLeftToUsers ?? false,
    usual_mode: hasSessions ? "shared" : "on-demand",
    qubits,
    needs_transpiling: needsTranspiling,
    lanes: definition.lanes,
    state: trouble ? "unavailable" : use,
    reason: [trouble, drain && `${describeDrain(drain)}.`].filter(Boolean).join(" It is also ") || leaving,
    pools: definition.policy.pools,
    qpy_version: qpyVersion,
    // Whoever defined it has given all its settings.
    user_variables: definition.isOwn ? [] : userVariables,
    on_demand_jobs: definition.policy.onDemandJobs,
    max_lock_seconds: definition.maxLockSeconds,
    leases: { shared: inMode("shared"), exclusive: inMode("exclusive"), "on-demand": inMode("on-demand") },
    waiting_leases: MODES.reduce((count, mode) => count + standing.waiting(name, mode).length, 0),
    running_tasks: countRunning(standing.dispatched(name)),
    queued_tasks: standing.queued(name).length,
  };
}

export function leaseInfo(lease: Lease): LeaseInfo {
  const { id, mode, resources, state, endReason } = lease;
  return { id, mode, resources, state, end_reason: endReason, finishing: isFinishing(lease) };
}

export function leaseDetails(lease: Lease, standing: Standing): LeaseDetails {
  const tasks = standing.tasksOf(lease.id);
  return {
    ...leaseInfo(lease),
    user: lease.userName,
    job: jobOf(lease),
    array_task: lease.job?.arrayTask ?? null,
    account: lease.job?.account ?? lease.outsideAccount,
    label: lease.label,
    requested_at: new Date(lease.requestedAt).toISOString(),
    granted_at: isoTime(lease.grantedAt),
    running_tasks: countRunning(tasks),
    queued_tasks: tasks.filter((task) => task.dispatchedAt === null).length,
  };
}

export function taskInfo(task: Task): TaskInfo {
  return {
    id: task.id,
    state: task.state,
    program: task.program,
    resource: task.resource,
    resource_type: task.resourceType,
    simulated: task.simulated,
    lease_id: task.lease,
    job: task.job,
    vendor_id: task.vendorId,
    calibrated_at: task.calibratedAt,
    payload_sha256: task.payloadSha256,
    source: task.source,
    key: task.key,
    same_as: task.sameAs,
    tags: task.wishes.tags ?? [],
    session: task.wishes.session?.id ?? null,
    submitted_at: new Date(task.submittedAt).toISOString(),
    started_at: isoTime(task.startedAt),
    finished_at: isoTime(task.finishedAt),
    queued_seconds: secondsBetween(task.submittedAt, task.startedAt ?? task.finishedAt),
    running_seconds: secondsBetween(task.startedAt, task.finishedAt),
    usage: task.usage,
    notices: task.notices,
    error: task.error,
  };
}

/** The task's life as the service saw it, around what its backend wrote, and then the vendor's own log. */
export function taskLog(task: Task, logs: { readonly backend: string; readonly vendor: string }): string {
  const line = (time: number | null, text: string): string => (time === null ? "" : `${isoTime(time)} ${text}\n`);
  const whole = (text: string): string => text.replace(/[^\n]$/, "$&\n");
  const lines = whole(logs.backend).split(/(?<=\n)/);
  const started = isoTime(task.startedAt) ?? "";
  const early =
    lines.findLastIndex((text) => /^\d{4}-\S+Z /.test(text) && text.slice(0, started.length) <= started) + 1;
  return [
    line(task.submittedAt, `queued for ${task.resource} (${task.program})`),
    ...task.notices.map((notice) => line(task.dispatchedAt, notice)),
    ...lines.slice(0, early),
    line(task.startedAt, "running"),
    ...lines.slice(early),
    line(task.finishedAt, task.error ? `${task.state}: ${task.error.message}` : task.state),
    logs.vendor && `\nThe vendor's log:\n${whole(logs.vendor)}`,
  ].join("");
}
