import type { Readable } from "node:stream";
import type { Logger } from "pino";
import type { z } from "zod";
import type { TypeSyntax } from "../config/type.js";
import type { Mode } from "../core/lease.js";
import type { OfferDetails } from "../core/offers.js";
import type { DeviceStatus, ResourceDefinition, Target } from "../core/resource.js";
import type { Arriving, Program, Task, Usage } from "../core/task.js";
import type { Login, Session } from "../core/tenancy.js";
import type { Environment } from "../host/settings.js";
import type { FaultKind } from "../http/fault.js";

/**
 * The code that speaks to one resource. The broker owns leases, lanes and storage, and never has more tasks in
 * `run` and `resume` than the resource has lanes, beside those that have reported `completed`.
 */
export interface Backend {
  /** A task costs nothing and dies with the service, so it may start before its dispatch has reached the disk. */
  readonly isFree?: boolean;

  /** Differs between backends that cannot find each other's tasks at the vendor. */
  readonly place?: string;

  /** What is known without asking the vendor. */
  describe(): Description;

  /** Brings `describe` up to date, if that is due. It never fails. */
  refresh?(): Promise<void>;

  /**
   * Picks a user's login and a task's terms from those of their variables that `describe` names, or throws if they cannot use the
   * resource with them. The tasks of a backend that has this get a tenancy.
   */
  admit?(variables: Environment): Admission;

  /** `calibration` names one of several that the vendor keeps. A backend that has only one ignores it. */
  target(login: Login, calibration?: string): Promise<Target>;

  /** Asks the vendor. A backend without this is online unless `describe` tells of trouble. */
  status?(login: Login): Promise<DeviceStatus>;

  /** The devices that the login can use at the vendor, for qiskit-community/qrmi's `ResourceProvider`. */
  offers?(login: Login): Promise<Offer[]>;

  /** Makes one cheap call, which throws "authentication_failed" if the vendor refuses the key. */
  verify?(login: Login): Promise<void>;

  /**
   * Begins to upload the payload of a task that is next in line, which must not start it. `run` or `cleanUp` follows,
   * and may come before the upload has ended. A fault is left for `run` to meet. After a reload that `run` may be
   * another backend's, so only `isQueued` tells whether the task is still waiting.
   */
  sendAhead?(parcel: Parcel, isQueued: () => boolean): void;
  /** What an admin would look for, if such a payload has to be deleted by hand. */
  locateAhead?(task: Task): string;

  /**
   * Runs a task to its end. A QrmiError fails the task with that code and message. The lane is freed at the latest when
   * the promise settles, so after a cancel it settles only once the resource has really stopped; a result that
   * arrives all the same is returned, since it has been paid for.
   */
  run(execution: Execution): Promise<Outcome>;

  /**
   * Takes the place of `run` for a task that an earlier process of the service had dispatched. The vendor may have it
   * queued, finished or not at all: ask, and never pay twice.
   */
  resume(execution: Execution): Promise<Outcome>;

  /** Deletes what the vendor keeps of a task. Called after its outcome is stored, and again until it succeeds. */
  cleanUp?(aftermath: Aftermath): Promise<void>;

  /** Called once the lease and its tasks have ended, and again until it succeeds. */
  closeSession?(tenant: Tenant, session: Session, cutShort: boolean): Promise<void>;

  /** Whether a new definition leads to the same vendor's jobs, so that `adopt` can apply it to those under way. */
  canAdopt?(definition: ResourceDefinition): boolean;
  adopt?(definition: ResourceDefinition): void;

  /** Another backend has taken over the resource. This one only sees its own tasks to their end. */
  retire?(): void;

  /** Tries each thing that a task needs, without running one. */
  probe?(login: Login): Promise<Probe[]>;

  /** Lets go of processes and connections, within seconds. Tasks at a vendor run on, for `resume` to find. */
  close(): Promise<void>;
}

export interface Description {
  readonly simulated: boolean;
  /** The vendor's device is itself a simulator. `simulated` is also true where our emulator stands in for a QPU. */
  readonly isSimulator?: boolean;
  /** The kinds of payload that it takes. */
  readonly programs: readonly Program[];
  /** Null until the vendor has been asked. */
  readonly qubits: number | null;
  readonly needsTranspiling: boolean;
  /** The newest QPY version that the resource reads. It means nothing where `programs` has no circuits. */
  readonly qpyVersion: number;
  /** The config has no key, so it is of use only to those who bring their own. */
  readonly lacksKey?: boolean;
  /** Why tasks would fail or wait at present. */
  readonly trouble: string | null;
  /** The variables that a client is to send with a task, where its user has set them. */
  readonly userVariables?: readonly string[];
  /** A lease that is not on demand gets a session at the vendor, which the vendor charges or queues differently. */
  readonly hasSessions?: boolean;
}

export interface Offer {
  readonly name: string;
  readonly isOnline: boolean;
  readonly queueLength: number | null;
  /** It costs a call. Undefined if the vendor has none. */
  details(): Promise<OfferDetails | undefined>;
}

export interface Admission {
  /** A lease's tasks with the same login share a tenancy. */
  readonly login: Login;
  readonly terms: Task["terms"];
  readonly notices: Task["notices"];
}

export interface Probe {
  readonly what: string;
  readonly outcome: "ok" | "warning" | "failed" | "skipped";
  readonly detail: string;
}

/** A tenancy, as its backend sees it. */
export interface Tenant {
  readonly id: string;
  readonly mode: Mode;
  /** The lease's user, and its job if it has one. */
  readonly uid: number;
  readonly job: string | null;
  login(): Login;
  session(): Session | null;
  /** Resolves once it is on the disk. If that is full, it waits for room. */
  keepSession(session: Session): Promise<void>;
}

/** A task that has ended. */
export interface Aftermath {
  readonly task: Task;
  readonly tenant: Tenant | null;
  hasVendorLog(): boolean;
  /** Stores the vendor's own log, in place of any earlier one, and resolves once it is on the disk. */
  keepVendorLog(text: string): Promise<void>;
}

/** A task and its payload. */
export interface Parcel {
  readonly task: Task;
  payload(): Promise<Buffer>;
  /** For a payload that need not be in memory. Each call reads it from its start. */
  streamPayload(): Promise<{ readonly bytes: number; readonly stream: Readable }>;
}

/** One task in a backend's hands, and the backend's way to report on it. */
export interface Execution extends Aftermath, Parcel {
  /** Aborted when the task is to be cancelled. */
  readonly signal: AbortSignal;
  /** Until its job's time is up. The vendor is told, so that it stops the task even if the service cannot. */
  secondsLeft(): number;
  /** Stores the task's `isSending`, and resolves once that is on the disk. If that is full, it waits for room. */
  sending(isSending: boolean): Promise<void>;
  /** Stores the vendor's id for the task, and resolves once that is on the disk. */
  accepted(vendorId: string): Promise<void>;
  /** Tells the user what the task is waiting for. */
  waiting(reason: string): void;
  /** A backend that polls gives the earliest time at which it can have begun. */
  running(since?: number): void;
  /**
   * The vendor has completed it, so the next task may start while its result is fetched. Resolves with true once that is
   * on the disk, and `resume` then finds it in the task's `usage`. It never fails.
   */
  completed(seconds: number | null): Promise<boolean>;
  /** For the download of the result, which is then stored as it comes if the outcome has that very buffer. */
  readonly arriving: Arriving;
  /** Tells the user something that they should know even if the task succeeds. */
  notice(text: string): void;
  /** Adds to the log that the task's owner can read. */
  log(text: string): void;
}

export interface Outcome {
  readonly result: Buffer;
  readonly usage: Usage;
  readonly calibratedAt: string | null;
}

export interface BackendContext {
  readonly log: Logger;
  readonly env: Environment;
  readonly stateFolder: string;
  /** For what can be made again, and can be shared with this user's services on other hosts. */
  readonly cacheFolder: string;
  /** The files and folders that are for the service's eyes alone. Workers are confined only where this is given. */
  readonly secrets?: Set<string> | undefined;
  /** Told of each request to a vendor or its bucket. */
  onVendorCall?(resource: string, outcome: CallOutcome): void;
}

export type CallOutcome = "ok" | FaultKind;

export interface BackendType<Settings extends z.ZodObject = z.ZodObject> extends TypeSyntax<Settings> {
  /** A vendor's libraries are loaded here, so that a service without that vendor does not carry them. */
  create(definition: ResourceDefinition, settings: z.output<Settings>, context: BackendContext): Promise<Backend>;
}
