import { basename } from "node:path";
import { QrmiError } from "../core/errors.js";
import type { Mode } from "../core/lease.js";
import { MAX_BODY_BYTES, type Program, type Source } from "../core/task.js";
import type { Environment } from "../host/settings.js";
import type { Replies, ResourceInfo, TaskInfo } from "../protocol/replies.js";
import { Connection } from "./connection.js";
import { Lease, randomId, type WaitOptions } from "./lease.js";

export interface ClientOptions {
  /** By default the one in QRMI_ENDPOINT, the site's, or the embedded service. */
  readonly endpoint?: string;
  readonly env?: Environment;
  /** How this program is named to those who wait for it. */
  readonly name?: string;
}

export interface AcquireOptions extends WaitOptions {
  readonly mode?: Mode;
  readonly timeoutMs?: number | undefined;
}

/** A Sampler V2 or Estimator V2 input, as JSON. */
export interface Payload {
  readonly program: Program;
  readonly bytes: Uint8Array;
  readonly source?: Source;
}

export interface SubmitOptions extends WaitOptions {
  /** By default the first of the lease, or the service's only one. */
  readonly resource?: string | undefined;
  /**
   * By default the newest that this client holds on the resource, for which the task might otherwise wait, or else
   * the job's, from QRMI_LEASE. With neither, the task gets an on-demand lease of its own.
   */
  readonly lease?: Lease | undefined;
  /** A submit that repeats an id starts no second task. */
  readonly id?: string;
}

/** A task that has ended. `result` is there if it completed. */
export interface Finished {
  readonly task: TaskInfo;
  readonly result: Buffer | undefined;
}

/** A connection to the service. Its leases and unleased tasks end when it is closed or its process dies. */
export class Client implements AsyncDisposable {
  readonly connection: Connection;
  readonly #jobLease: string | undefined;
  readonly #label: string;
  #mayHold = false;
  #leases: Lease[] = [];

  constructor({ endpoint, env = process.env, name = basename(process.argv[1] ?? "node") }: ClientOptions = {}) {
    this.connection = new Connection(env, endpoint);
    this.#jobLease = env.QRMI_LEASE || undefined;
    const program = `${name.replace(/\p{Cc}/gu, "").slice(0, 80)} (pid ${process.pid})`;
    this.#label = /^\d{1,20}$/.test(env.SLURM_JOB_ID ?? "") ? `job ${env.SLURM_JOB_ID}` : program;
  }

  /** In a job, that job's resources in the order asked. Otherwise all. */
  async resources(): Promise<readonly ResourceInfo[]> {
    return (await this.connection.call("resource.list", { lease: this.#jobLease })).result;
  }

  /** Needs no lease, so in a job any resource can still be named. */
  async target(resource?: string): Promise<Replies["resource.target"]> {
    const selector = resource === undefined ? { lease: this.#jobLease } : { resource };
    return (await this.connection.call("resource.target", selector)).result;
  }

  /** Waits until all of `resources` are granted together. */
  async acquire(resources?: string | readonly string[], options: AcquireOptions = {}): Promise<Lease> {
    const token = randomId(24);
    const request = {
      lease: token,
      resources: resources === undefined ? null : [resources].flat(),
      mode: options.mode ?? "shared",
      timeout_ms: options.timeoutMs,
      label: this.#label,
      holding: this.#jobLease ? [this.#jobLease] : [],
      progress: Boolean(options.onProgress),
    };
    this.#mayHold = true;
    try {
      const { result } = await this.connection.call("lease.acquire", request, options);
      const lease = new Lease(this.connection, token, result);
      this.#leases = [...this.#leases.filter(({ isReleased }) => !isReleased), lease];
      return lease;
    } catch (error) {
      if (isUnanswered(error)) await this.connection.letGo("lease.release", { lease: token });
      throw error;
    }
  }

  /** Resolves once the service has stored the task. If it throws, the task will not run. */
  async submit({ program, bytes, source }: Payload, options: SubmitOptions = {}): Promise<TaskInfo> {
    if (bytes.length > MAX_BODY_BYTES) {
      throw new QrmiError(
        "invalid_input",
        `the payload has ${bytes.length} bytes, and the limit is ${MAX_BODY_BYTES}.`,
      );
    }
    const { id: task = randomId(), resource } = options;
    const covers = (held: Lease): boolean => !held.isReleased && (!resource || held.resources.includes(resource));
    const lease = options.lease ?? this.#leases.findLast(covers);
    const request = { task, program, resource, source, label: this.#label };
    const within = { lease: lease?.token ?? this.#jobLease, lock: lease?.lockId };
    this.#mayHold = true;
    try {
      return (await this.connection.call("task.submit", { ...request, ...within }, { ...options, body: bytes })).result;
    } catch (error) {
      if (isUnanswered(error)) await this.connection.letGo("task.cancel", { task });
      throw error;
    }
  }

  async wait(id: string, options: WaitOptions = {}): Promise<Finished> {
    const request = { task: id, result: true, progress: Boolean(options.onProgress) };
    const { result: task, body: result } = await this.connection.call("task.wait", request, options);
    return { task, result };
  }

  /** Submits and waits. Aborting `signal` cancels the task. */
  async run(payload: Payload, options: SubmitOptions = {}): Promise<Finished> {
    const { id } = await this.submit(payload, options);
    try {
      return await this.wait(id, options);
    } catch (error) {
      if (options.signal?.aborted) await this.connection.letGo("task.cancel", { task: id });
      throw error;
    }
  }

  async status(id: string): Promise<Replies["task.status"]> {
    return (await this.connection.call("task.status", { task: id })).result;
  }

  async logs(id: string): Promise<string> {
    return (await this.connection.call("task.logs", { task: id })).result.text;
  }

  /** Resolves when the task has ended, which it may have done in another way before the cancel reached it. */
  async cancel(id: string): Promise<TaskInfo> {
    await this.connection.call("task.cancel", { task: id });
    return (await this.connection.call("task.wait", { task: id })).result;
  }

  /** The caller's newest `limit` tasks, oldest first. */
  async tasks(limit = Number.POSITIVE_INFINITY): Promise<TaskInfo[]> {
    const tasks: TaskInfo[] = [];
    while (tasks.length < limit) {
      const request = { limit: Math.min(limit - tasks.length, 1000), before: tasks.at(-1)?.id };
      const { result: page } = await this.connection.call("task.list", request);
      tasks.push(...page);
      if (page.length < request.limit) break;
    }
    return tasks.reverse();
  }

  /** Ends this client's leases at once, rather than a few seconds later when the service misses it. */
  async close(): Promise<void> {
    if (this.#mayHold && this.connection.isConnected) await this.connection.letGo("goodbye", {});
    this.connection.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Whether the service may have acted on a request that failed here. */
function isUnanswered(error: unknown): boolean {
  return !(error instanceof QrmiError) || error.code === "service_unavailable";
}
