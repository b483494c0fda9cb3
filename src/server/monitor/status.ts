/** What anyone who can reach the port may see of a resource. Each field is picked by name, so no new one slips in. */
import type { Resource } from "../../broker/resources.js";
import type { Figure, Spread } from "../../core/calibration.js";
import { jobOf, type Lease, MODES, type Mode } from "../../core/lease.js";
import type { Program, Task } from "../../core/task.js";
import type { Standing } from "../../core/waiting.js";
import type { ResourceInfo } from "../../protocol/replies.js";
import { isoTime, resourceInfo } from "../views.js";
import type { Health } from "./health.js";
import { occupancyOf } from "./lanes.js";
import type { Lookout } from "./lookout.js";
import { publicTrouble } from "./reasons.js";
import type { TimelineView } from "./timeline.js";

/** Raised when a field goes or changes its meaning. */
export const STATUS_VERSION = 1;
const MAX_LISTED = 8;

/** The body of /status.json. */
export interface Status {
  readonly format_version: number;
  readonly version: string;
  readonly time: string;
  readonly started_at: string;
  readonly health: Health;
  readonly resources: readonly (ResourceStatus & { readonly timeline: TimelineView })[];
}

export interface ResourceStatus extends Pick<ResourceInfo, "name" | "type" | "simulated" | "qubits" | "state"> {
  readonly reason: string | null;
  readonly drained: boolean;
  readonly lanes: { readonly total: number; readonly busy: readonly Use[]; readonly held_idle: readonly Use[] };
  readonly leases: { readonly held: Record<Mode, number>; readonly waiting: Record<Mode, number> };
  readonly locks: { readonly held: number; readonly waiting: number };
  readonly queue: Queue;
  readonly calibration: CalibrationStatus | null;
}

/** A task, or with no `program` a lease. `seconds` is how long it has had its lane, or has waited. */
export interface Use {
  readonly program: Program | null;
  readonly mode: Mode;
  readonly seconds: number;
  /** Only of a task that has a lane: the resource has begun it. */
  readonly started?: boolean;
  readonly user?: string;
  readonly account?: string | null;
  readonly job?: string | null;
}

export interface Queue {
  readonly tasks: number;
  /** Without those that a task has of its own. */
  readonly leases: number;
  readonly oldest_task_seconds: number | null;
  readonly oldest_lease_seconds: number | null;
  readonly slurm_pending_lanes: number | null;
  /** The few that have waited longest. */
  readonly first: readonly Use[];
}

export interface CalibrationStatus extends Record<Figure, Spread | null> {
  readonly time: string | null;
  readonly age_seconds: number | null;
}

export interface Viewpoint {
  readonly standing: Standing;
  readonly lookout: Pick<Lookout, "calibration" | "backlog">;
  readonly showsNames: boolean;
  readonly now: number;
}

export function resourceStatus(resource: Resource, view: Viewpoint): ResourceStatus {
  const { standing } = view;
  const { name, type, simulated, qubits, state, lanes, leases: held } = resourceInfo(resource, standing);
  const { busy, heldIdle } = occupancyOf(standing, name);
  const waiting = Object.fromEntries(MODES.map((mode) => [mode, standing.waiting(name, mode).length]));
  const locks = standing.locksOn(name);
  const heldLocks = locks.filter((lock) => lock.state === "held").length;
  const calibration = view.lookout.calibration(resource.backend);
  return {
    name,
    type,
    simulated,
    qubits,
    state,
    reason: reasonOf(resource, view),
    drained: standing.drains.has(name),
    lanes: {
      total: lanes,
      busy: busy.map((task) => ({ ...taskUse(task, view), started: task.startedAt !== null })),
      held_idle: heldIdle.map((lease) => leaseUse(lease, view)),
    },
    leases: { held, waiting: waiting as Record<Mode, number> },
    locks: { held: heldLocks, waiting: locks.length - heldLocks },
    queue: queueOf(name, view),
    calibration: calibration && {
      time: isoTime(calibration.at),
      age_seconds: calibration.at === null ? null : secondsSince(calibration.at, view),
      ...calibration.figures,
    },
  };
}

/** A drain's reason is the admin's own notice to users. */
function reasonOf(resource: Resource, { standing, showsNames }: Viewpoint): string | null {
  const drain = standing.drains.get(resource.definition.name);
  const sentences = [
    publicTrouble(resource),
    resource.isLeaving && "It has left the config, and takes no new leases.",
    drain && `Drained by ${showsNames ? drain.admin : "an admin"}${drain.reason ? `: ${drain.reason}` : "."}`,
  ];
  return sentences.filter(Boolean).join(" ") || null;
}

function queueOf(name: string, view: Viewpoint): Queue {
  const { standing, lookout } = view;
  const tasks = standing.queued(name);
  const byMode = MODES.map((mode) => standing.waiting(name, mode).filter(({ automatic }) => !automatic));
  const longestFirst = (uses: Use[]): Use[] => uses.sort((one, other) => other.seconds - one.seconds);
  const firstTasks = tasks.slice(0, MAX_LISTED).map((task) => taskUse(task, view));
  const firstLeases = longestFirst(byMode.flatMap((all) => all.slice(0, MAX_LISTED).map((one) => leaseUse(one, view))));
  return {
    tasks: tasks.length,
    leases: byMode.reduce((count, { length }) => count + length, 0),
    oldest_task_seconds: firstTasks[0]?.seconds ?? null,
    oldest_lease_seconds: firstLeases[0]?.seconds ?? null,
    slurm_pending_lanes: lookout.backlog?.get(name) ?? null,
    first: longestFirst([...firstLeases, ...firstTasks]).slice(0, MAX_LISTED),
  };
}

function taskUse(task: Task, view: Viewpoint): Use {
  const seconds = secondsSince(task.dispatchedAt ?? task.submittedAt, view);
  return { ...leaseUse(view.standing.lease(task.lease) as Lease, view), program: task.program, seconds };
}

function leaseUse(lease: Lease, view: Viewpoint): Use {
  const use = { program: null, mode: lease.mode, seconds: secondsSince(lease.grantedAt ?? lease.requestedAt, view) };
  if (!view.showsNames) return use;
  return { ...use, user: lease.userName, account: lease.job?.account ?? lease.outsideAccount, job: jobOf(lease) };
}

function secondsSince(time: number, { now }: Viewpoint): number {
  return Math.max(now - time, 0) / 1000;
}
