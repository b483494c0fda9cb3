import type { Access, Circle } from "./access.js";
import type { Limits } from "./limits.js";
import type { Quota } from "./quota.js";

/** A QPU as the admin configured it. */
export interface ResourceDefinition {
  readonly name: string;
  readonly type: string;
  readonly lanes: number;
  readonly maxLockSeconds: number;
  readonly policy: Policy;
  /** The keys that are special to its type, as that type's schema parsed them. */
  readonly settings: unknown;
  /** Why it can be listed but not used. It then has no `settings`. */
  readonly unusable: string | null;
  /** It is unusable on purpose: jobs lease it, and their programs bring all its settings, as upstream lets them. */
  readonly isLeftToUsers?: boolean;
  /** The folder against which relative paths in `settings` resolve. */
  readonly folder: string;
  /** File and line, for messages. */
  readonly origin: string;
  /** The service's user has defined it by variables, so its keys are that user's, and no admin will mend them. */
  readonly isOwn?: boolean;
}

/** How a resource is shared out. */
export interface Policy {
  readonly access: Access;
  readonly pools: readonly string[];
  /** On a Slurm site, whether programs that are no job can lease it too. */
  readonly outsideJobs: boolean;
  /** How many jobs may use it on demand at one time. */
  readonly onDemandJobs: number;
}

/** What the admin has configured for the site as a whole. */
export interface SiteRules {
  readonly admins: Circle;
  readonly quotas: readonly Quota[];
  readonly limits: Limits;
  /** How long an ended task is kept. Infinity is for ever. */
  readonly keepDays: number;
}

/** What a transpiler needs, in the form of IBM's backend documents. Other vendors' fill in the parts that apply. */
export interface Target {
  readonly configuration: Record<string, unknown>;
  readonly properties: Record<string, unknown> | null;
  /** Where the vendor has a form of its own: what qiskit-community/qrmi's `target()` gives. */
  readonly document?: unknown;
}

/** What a vendor says of its device. What it does not say is null. */
export interface DeviceStatus {
  readonly status: "online" | "offline" | "paused";
  readonly status_reason: string | null;
  readonly healthy: boolean | null;
  /** Someone has it to themselves. */
  readonly busy: boolean | null;
  readonly capacity: { readonly available_slots: number; readonly max_slots: number } | null;
  readonly pending_job_count: number | null;
}

export const ONLINE: DeviceStatus = {
  status: "online",
  status_reason: null,
  healthy: null,
  busy: null,
  capacity: null,
  pending_job_count: null,
};
