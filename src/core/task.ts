import type { ErrorCode, Failure } from "./errors.js";
import { FORM_NAMES } from "./forms/forms.js";
import type { Wishes } from "./wishes.js";

/** The most that a payload or a result may hold: a little under the longest string that V8 can make. */
export const MAX_BODY_BYTES = 500 * 2 ** 20;

/** Told of a download as it fills its buffer. A download that starts again has another buffer. */
export type Arriving = (whole: Buffer, filled: number) => void;

export const PROGRAMS = ["sampler", "estimator", "executor", "noise-learner", ...FORM_NAMES] as const;
export type Program = (typeof PROGRAMS)[number];

/** The programs whose payload is a list of pubs that we read. Any other's is in its vendor's own form. */
export const PRIMITIVES = ["sampler", "estimator"] as const;
export type Primitive = (typeof PRIMITIVES)[number];

export function isPrimitive(program: Program): program is Primitive {
  return program === "sampler" || program === "estimator";
}

export type TaskState = "queued" | "running" | "completed" | "failed" | "cancelled";

/** The file that a payload was made from. */
export interface Source {
  readonly name: string;
  readonly form: "json" | "qasm" | "qpy";
  readonly sha256: string;
}

/** What the resource does not tell is null. */
export interface Usage {
  /** The time that the resource spent on the task. */
  readonly seconds: number | null;
  readonly shots: number | null;
}

export interface Task {
  readonly id: string;
  readonly owner: string;
  readonly userName: string;
  /** The id and the account of its lease's job. */
  readonly job: string | null;
  readonly account: string | null;
  readonly lease: string;
  readonly tenancy: string | null;
  /** What its owner asked of the vendor, such as a time limit. Only its backend knows the fields, and none is secret. */
  readonly terms: Readonly<Record<string, string>>;
  readonly wishes: Wishes;
  readonly resource: string;
  readonly resourceType: string;
  readonly simulated: boolean;
  readonly program: Program;
  readonly payloadSha256: string;
  readonly source: Source | null;
  /** Its owner's name for it: see key.ts. */
  readonly key: string | null;
  /** With a key, what stands for the payload. */
  readonly fingerprint: string | null;
  /** The task that ran in its place, and has the result. */
  readonly sameAs: string | null;
  readonly state: TaskState;
  readonly submittedAt: number;
  /** When it got a lane. This is stored before the backend is called: from then on the vendor may have the task. */
  readonly dispatchedAt: number | null;
  /** Its backend's `place` at that time. */
  readonly place: string | null;
  /** When the resource began to run it. Until then a dispatched task is still "queued", in the vendor's queue. */
  readonly startedAt: number | null;
  readonly finishedAt: number | null;
  /** How often the service has found it dispatched on starting up. */
  readonly interruptions: number;
  /** A submit has left, and has not been refused. Kept only for a vendor that cannot be asked whether one came. */
  readonly isSending: boolean;
  /** Set once someone has asked to cancel it. */
  readonly cancelReason: string | null;
  readonly error: Failure | null;
  /** What its owner should know even if it succeeds. */
  readonly notices: readonly string[];
  readonly vendorId: string | null;
  readonly calibratedAt: string | null;
  /** A task has this before its end if the vendor has completed it, and only its result is still to come. */
  readonly usage: Usage | null;
  /** The backend still has to delete what the vendor keeps of it. For a queued task, that is a payload sent ahead. */
  readonly needsCleanUp: boolean;
}

export function isFinal({ state }: { readonly state: TaskState }): boolean {
  return state !== "queued" && state !== "running";
}

/** Of a live task: the resource is done with it, and its result is being fetched and stored. */
export function isCollecting({ usage }: Pick<Task, "usage">): boolean {
  return usage !== null;
}

export const LEFT_BEHIND: readonly ErrorCode[] = ["result_too_large", "result_unreachable"];

/** Whether a task may have a result at the vendor that is the only copy. */
export function isLeftBehind({ error }: Pick<Task, "error">): boolean {
  return error !== null && LEFT_BEHIND.includes(error.code);
}

/** The QPU seconds that count against a quota. Where the resource gives none, as after a cancel, the time that it ran. */
export function chargeOf({ usage, startedAt, finishedAt }: Task): number {
  return usage?.seconds ?? (startedAt === null || finishedAt === null ? 0 : Math.max(finishedAt - startedAt, 0) / 1000);
}
