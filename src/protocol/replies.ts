/** What each operation answers. Times are ISO 8601 in UTC. Later releases may add fields, and never remove one. */
import type { AuditRecord } from "../core/audit.js";
import type { Failure } from "../core/errors.js";
import type { Lease, LeaseEnd, Mode } from "../core/lease.js";
import type { StatedLimits } from "../core/limits.js";
import type { DeviceStatus, Target } from "../core/resource.js";
import type { Program, Source, TaskState, Usage } from "../core/task.js";
import type { UsageSum } from "../core/usage.js";

export interface ResourceInfo {
  readonly name: string;
  readonly type: string;
  /** Its name at the vendor. */
  readonly backend: string;
  readonly simulated: boolean;
  /** The kinds of payload that it takes. */
  readonly programs: readonly Program[];
  /** The site only counts its use. A program defines it by its own variables, on its embedded service. */
  readonly left_to_users: boolean;
  /** The mode of the lease that qiskit-community/qrmi's `acquire` stands for. */
  readonly usual_mode: Mode;
  /** Null until its vendor has been asked. */
  readonly qubits: number | null;
  /** Whether it takes only circuits that fit its target. */
  readonly needs_transpiling: boolean;
  readonly lanes: number;
  readonly state: "idle" | "busy" | "locked" | "drained" | "unavailable";
  /** Why it is drained or unavailable. */
  readonly reason: string | null;
  readonly pools: readonly string[];
  /** The newest QPY version that it reads. */
  readonly qpy_version: number;
  /** The variables that a client sends with a task, where its user has set them. */
  readonly user_variables: readonly string[];
  readonly max_lock_seconds: number;
  readonly on_demand_jobs: number;
  readonly leases: Readonly<Record<Mode, number>>;
  readonly waiting_leases: number;
  readonly running_tasks: number;
  readonly queued_tasks: number;
}

export interface LeaseInfo {
  readonly id: string;
  readonly mode: Mode;
  readonly resources: readonly string[];
  readonly state: Lease["state"];
  readonly end_reason: LeaseEnd | null;
  /** It takes no new task, and ends after those that it has. */
  readonly finishing: boolean;
}

/** For admins. */
export interface LeaseDetails extends LeaseInfo {
  readonly user: string;
  readonly job: string | null;
  readonly array_task: string | null;
  readonly account: string | null;
  readonly label: string;
  readonly requested_at: string;
  readonly granted_at: string | null;
  readonly running_tasks: number;
  readonly queued_tasks: number;
}

export interface TaskInfo {
  readonly id: string;
  readonly state: TaskState;
  readonly program: Program;
  readonly resource: string;
  readonly resource_type: string;
  readonly simulated: boolean;
  readonly lease_id: string;
  readonly job: string | null;
  readonly vendor_id: string | null;
  readonly calibrated_at: string | null;
  readonly payload_sha256: string;
  readonly source: Source | null;
  readonly key: string | null;
  /** The task with the same key that ran in this one's place. */
  readonly same_as: string | null;
  readonly tags: readonly string[];
  readonly session: string | null;
  readonly submitted_at: string;
  readonly started_at: string | null;
  readonly finished_at: string | null;
  readonly queued_seconds: number | null;
  readonly running_seconds: number | null;
  readonly usage: Usage | null;
  readonly notices: readonly string[];
  readonly error: Failure | null;
}

/** What the service has of a task's payload, result and logs. */
export interface KeptInfo {
  readonly stored_bytes: number;
  /** By the site's `keep_days` as it is now. */
  readonly expires_at: string | null;
  readonly removed_at: string | null;
  readonly removed_by: "keep_days" | "owner" | null;
}

type Nothing = Record<string, never>;

type Variables = Readonly<Record<string, string>>;

interface Drained {
  /** How many leases the resource still has. */
  readonly leases: number;
  /** Whether Slurm keeps the resource's jobs pending. */
  readonly reserved: boolean;
  readonly warnings: readonly string[];
}

export interface Replies {
  hello: {
    readonly version: string;
    readonly protocol: number;
    readonly pid: number;
    readonly embedded: boolean;
    readonly munge_socket: string | null;
    /** Whether it follows a cluster. */
    readonly slurm: boolean;
    readonly limits: StatedLimits;
  };
  authenticate: { readonly user: string; readonly uid: number };
  goodbye: Nothing;
  "resource.list": readonly ResourceInfo[];
  "resource.find": ResourceInfo;
  "resource.define": ResourceInfo;
  "resource.status": DeviceStatus;
  "provider.list": readonly string[];
  "resource.target": Target & { readonly resource: ResourceInfo };
  "payload.prepare": { readonly notices: readonly string[] };
  "lease.acquire": LeaseInfo;
  /** `resources` are those asked, and `token` reaches only them. */
  "lease.join": LeaseInfo & { readonly token: string };
  "lease.status": LeaseInfo;
  "lease.watch": LeaseInfo;
  "lease.release": Nothing;
  "lock.acquire": { readonly resources: readonly string[]; readonly expires_at: string | null };
  "lock.release": Nothing;
  "task.submit": TaskInfo;
  "task.share": { readonly task: string; readonly exists: boolean };
  "task.status": TaskInfo & KeptInfo & { readonly progress: string | null };
  "task.confirm": TaskInfo;
  "task.payload": TaskInfo;
  "task.wait": TaskInfo;
  "task.result": TaskInfo;
  "task.logs": { readonly text: string };
  "task.cancel": TaskInfo;
  "task.delete": Readonly<Record<"deleted" | "freed_bytes" | "stored_bytes", number>> & {
    readonly max_stored_bytes: number | null;
  };
  "task.list": readonly (TaskInfo & KeptInfo)[];
  "job.plan": {
    readonly resources: readonly string[];
    readonly mode: Mode;
    readonly licenses: string;
    readonly environment: Variables;
  };
  /** It has one of the two. */
  "job.acquire": { readonly wants?: readonly string[]; readonly environment?: Variables };
  "job.check": Nothing;
  "admin.status": {
    readonly slurm: boolean;
    readonly resources: readonly (ResourceInfo & Pick<Drained, "reserved">)[];
    readonly leases: readonly LeaseDetails[];
    readonly warnings: readonly string[];
  };
  "admin.storage": Readonly<Record<"keep_days" | "max_stored_bytes", number | null>> & {
    readonly state_folder: string;
    /** Those who store anything, the largest first. */
    readonly users: readonly { readonly user: string; readonly uid: number; readonly bytes: number }[];
  };
  "admin.drain": Drained;
  "admin.resume": Drained;
  "admin.revoke": { readonly revoked: readonly LeaseDetails[] };
  "admin.usage": readonly UsageSum[];
  "admin.audit": readonly AuditRecord[];
  "admin.reload": Readonly<Record<"added" | "changed" | "removed" | "leaving" | "warnings", readonly string[]>> & {
    readonly file: string;
    /** Whether the admins, the quotas or the site settings differ from before. */
    readonly rules_changed: boolean;
  };
}
