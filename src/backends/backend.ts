import type { Logger } from "pino";
import type { z } from "zod";
import type { ResourceDefinition, Target } from "../core/resource.js";
import type { Task, Usage } from "../core/task.js";
import type { Environment } from "../host/settings.js";

/**
 * The code that speaks to one resource. The broker owns leases, lanes and storage, and never has more tasks in
 * `run` and `resume` than the resource has lanes.
 */
export interface Backend {
  /** A task costs nothing and dies with the service, so it may start before its dispatch has reached the disk. */
  readonly isFree?: boolean;

  /** What is known without asking the vendor. */
  describe(): Description;

  target(): Promise<Target>;

  /**
   * Runs a task to its end. A QrmiError fails the task with that code and message. The lane is freed when the
   * promise settles, so after a cancel it settles only once the resource has really stopped; a result that arrives
   * all the same is returned, since it has been paid for.
   */
  run(execution: Execution): Promise<Outcome>;

  /**
   * Takes the place of `run` for a task that an earlier process of the service had dispatched. The vendor may have it
   * queued, finished or not at all: ask, and never pay twice.
   */
  resume(execution: Execution): Promise<Outcome>;

  /** Deletes what the vendor keeps of a task. Called after its outcome is stored, and again until it succeeds. */
  cleanUp?(task: Task): Promise<void>;

  /** Lets go of processes and connections. Tasks at a vendor run on, for `resume` to find. */
  close(): Promise<void>;
}

export interface Description {
  readonly simulated: boolean;
  readonly qubits: number;
  readonly needsTranspiling: boolean;
  /** The newest QPY version that the resource reads. */
  readonly qpyVersion: number;
  /** Why tasks would fail at present. */
  readonly trouble: string | null;
}

/** One task in a backend's hands, and the backend's way to report on it. */
export interface Execution {
  readonly task: Task;
  /** Aborted when the task is to be cancelled. */
  readonly signal: AbortSignal;
  payload(): Promise<Buffer>;
  /** Stores the vendor's id for the task, and resolves once that is on the disk. */
  accepted(vendorId: string): Promise<void>;
  /** Tells the user what the task is waiting for. */
  waiting(reason: string): void;
  running(): void;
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
}

export interface BackendType<Settings extends z.ZodObject = z.ZodObject> {
  /** The config keys that are special to this type. Every value arrives as a string. */
  readonly settings: Settings;
  create(definition: ResourceDefinition, settings: z.output<Settings>, context: BackendContext): Backend;
}
