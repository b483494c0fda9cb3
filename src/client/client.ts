import { basename } from "node:path";
import { QrmiError } from "../core/errors.js";
import type { Mode } from "../core/lease.js";
import { fromStated, type Limits, requirePayloadSize, UNASKED_BYTES } from "../core/limits.js";
import { isPrimitive, type Program, type Source } from "../core/task.js";
import type { Environment } from "../host/settings.js";
import { jobLease } from "../protocol/job-environment.js";
import type { KeptInfo, Replies, ResourceInfo, TaskInfo } from "../protocol/replies.js";
import type { Request } from "../protocol/requests.js";
import { Connection } from "./connection.js";
import { Lease, randomId, type WaitOptions } from "./lease.js";
import { describeJob, type OutsideJob } from "./outside-job.js";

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
  /** The job of another scheduler than Slurm, for the accounts. */
  readonly outsideJob?: OutsideJob | undefined;
}

/** A program's input, as JSON. */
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
  /** The id is from `share`, so another rank may have sent the task already. */
  readonly shared?: boolean;
  /**
   * If a task of yours with this key, resource and payload has run or is running, you get that one. Once a task with a
   * key has reached its resource, only `cancel` stops it.
   */
  readonly key?: string | undefined;
  /** A SHA-256 in hex that stands for the payload in that comparison. By default that of its bytes. */
  readonly fingerprint?: string | undefined;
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
  readonly #env: Environment;
  /** Which variables each resource reads. */
  readonly #asksFor = new Map<string, readonly string[]>();
  #mayHold = false;
  #leases: Lease[] = [];

  constructor({ endpoint, env = process.env, name = basename(process.argv[1] ?? "node") }: ClientOptions = {}) {
    this.connection = new Connection(env, endpoint);
    this.#env = env;
    this.#jobLease = jobLease(env);
    const program = `${name.replace(/\p{Cc}/gu, "").slice(0, 80)} (pid ${process.pid})`;
    this.#label = /^\d{1,20}$/.test(env.SLURM_JOB_ID ?? "") ? `job ${env.SLURM_JOB_ID}` : program;
  }

  /** What the site allows one user now. */
  async limits(options: WaitOptions = {}): Promise<Limits> {
    return fromStated((await this.connection.call("hello", {}, options)).result.limits);
  }

  /** In a job, that job's resources in the order asked. Otherwise all. `refresh` has vendors asked for their state. */
  async resources({ refresh = false } = {}): Promise<readonly ResourceInfo[]> {
    return (await this.connection.call("resource.list", { lease: this.#jobLease, refresh })).result;
  }

  /**
   * The resource of that name, or else the job's first or the service's only one. For a pool or a selector it is the
   * least busy that fits, among those of this client's newest lease or its job's if there is one.
   */
  async resource(name?: string, options: WaitOptions = {}): Promise<ResourceInfo> {
    const within = this.#leases.findLast(({ isReleased }) => !isReleased)?.token ?? this.#jobLease;
    const selector = name === undefined ? { lease: this.#jobLease } : { resource: name, within };
    const { result } = await this.connection.call("resource.find", selector, options);
    this.#asksFor.set(result.name, result.user_variables);
    return result;
  }

  /** Needs no lease, so in a job any resource can still be named. */
  async target(resource?: string): Promise<Replies["resource.target"]> {
    return (await this.connection.call("resource.target", await this.#destination(resource))).result;
  }

  /**
   * Has the service's worker read a payload's circuits, and throws if one does not fit the resource. Except for a
   * check, it gives the payload with its circuits as QPY. It takes no lease.
   */
  async prepare(
    { program, bytes }: Payload,
    action: Request<"payload.prepare">["action"],
    options: WaitOptions & { readonly resource?: string | undefined; readonly seed?: number | undefined } = {},
  ): Promise<Replies["payload.prepare"] & { readonly bytes: Buffer | undefined }> {
    if (!isPrimitive(program)) throw new QrmiError("invalid_input", `this ${program} payload can only go as it is.`);
    if (bytes.length > UNASKED_BYTES) requirePayloadSize(bytes.length, await this.limits(options));
    const request = { program, action, seed: options.seed, progress: Boolean(options.onProgress) };
    const destination = await this.#destination(options.resource, options);
    const reply = await this.connection.call(
      "payload.prepare",
      { ...request, ...destination },
      { ...options, body: bytes },
    );
    return { ...reply.result, bytes: reply.body };
  }

  /** Waits until all of `resources` are granted together. In a Slurm job with QPUs, gives those of the job's lease. */
  async acquire(resources?: string | readonly string[], options: AcquireOptions = {}): Promise<Lease> {
    const names = resources === undefined ? null : [resources].flat();
    if (this.#jobLease && this.#env.SLURM_QPU_REQUEST) {
      const part = { lease: this.#jobLease, resources: names, mode: options.mode };
      const { result } = await this.connection.call("lease.join", part, options);
      return this.#keep(new Lease(this.connection, result.token, result));
    }
    const token = randomId(24);
    const request = {
      lease: token,
      resources: names,
      mode: options.mode ?? "shared",
      timeout_ms: options.timeoutMs,
      label: options.outsideJob ? describeJob(options.outsideJob) : this.#label,
      holding: this.#jobLease ? [this.#jobLease] : [],
      outside_job: options.outsideJob,
      progress: Boolean(options.onProgress),
    };
    this.#mayHold = true;
    try {
      const { result } = await this.connection.call("lease.acquire", request, options);
      return this.#keep(new Lease(this.connection, token, result));
    } catch (error) {
      if (isUnanswered(error)) await this.connection.letGo("lease.release", { lease: token });
      throw error;
    }
  }

  /** Resolves once the service has stored the task. If it throws, the task will not run, unless it has a key. */
  async submit({ program, bytes, source }: Payload, options: SubmitOptions = {}): Promise<TaskInfo> {
    if (bytes.length > UNASKED_BYTES) requirePayloadSize(bytes.length, await this.limits(options));
    const { id: task = randomId(), shared, key, fingerprint } = options;
    const resource = options.resource && (await this.#destination(options.resource, options)).resource;
    const covers = (held: Lease): boolean => !held.isReleased && (!resource || held.resources.includes(resource));
    const lease = options.lease ?? this.#leases.findLast(covers);
    const destination = await this.#destination(resource ?? lease?.resources[0], options);
    const request = { task, program, source, shared, key, fingerprint, label: this.#label, ...destination };
    const within = { lease: lease?.token ?? this.#jobLease, lock: lease?.lockId };
    this.#mayHold = true;
    try {
      return (await this.connection.call("task.submit", { ...request, ...within }, { ...options, body: bytes })).result;
    } catch (error) {
      if (isUnanswered(error) && key === undefined) await this.connection.letGo("task.cancel", { task });
      throw error;
    }
  }

  /** The id of the task that all ranks of a step get for the same `key`, and whether one has submitted it. */
  async share(key: string, rank: number, options: WaitOptions = {}): Promise<Replies["task.share"]> {
    return (await this.connection.call("task.share", { key, rank, call: randomId() }, options)).result;
  }

  async wait(id: string, options: WaitOptions = {}): Promise<Finished> {
    const request = { task: id, result: true, progress: Boolean(options.onProgress) };
    const { result: task, body: result } = await this.connection.call("task.wait", request, options);
    return { task, result };
  }

  /** Submits and waits. Aborting `signal` cancels the task, unless it has a key. */
  async run(payload: Payload, options: SubmitOptions = {}): Promise<Finished> {
    const { id } = await this.submit(payload, options);
    return options.key === undefined ? this.waitOrCancel(id, options) : this.wait(id, options);
  }

  /** As `wait`, but aborting `signal` cancels the task. */
  async waitOrCancel(id: string, options: WaitOptions = {}): Promise<Finished> {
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

  /** Deletes the results and logs of tasks that have ended. Their records stay, and their ids and keys run nothing again. */
  async delete(
    which: string | readonly string[] | { readonly olderThanDays: number },
  ): Promise<Replies["task.delete"]> {
    const isByAge = typeof which === "object" && "olderThanDays" in which;
    const ids = isByAge ? [] : [which].flat();
    // So many fit in a header.
    const request = isByAge ? { older_than_days: which.olderThanDays } : { tasks: ids.splice(0, 500) };
    const { result } = await this.connection.call("task.delete", request);
    if (ids.length === 0) return result;
    const rest = await this.delete(ids);
    return { ...rest, deleted: result.deleted + rest.deleted, freed_bytes: result.freed_bytes + rest.freed_bytes };
  }

  /** The caller's newest `limit` tasks, oldest first. */
  async tasks(
    limit = Number.POSITIVE_INFINITY,
    { key }: Pick<SubmitOptions, "key"> = {},
  ): Promise<(TaskInfo & KeptInfo)[]> {
    const tasks: (TaskInfo & KeptInfo)[] = [];
    while (tasks.length < limit) {
      const request = { limit: Math.min(limit - tasks.length, 1000), before: tasks.at(-1)?.id, key };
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

  #keep(lease: Lease): Lease {
    this.#leases = [...this.#leases.filter(({ isReleased }) => !isReleased), lease];
    return lease;
  }

  /** A resource's name, and those of the user's variables that it reads, such as their own key. */
  async #destination(
    name?: string,
    options: WaitOptions = {},
  ): Promise<{ resource: string; variables?: Record<string, string> }> {
    const resource = name !== undefined && this.#asksFor.has(name) ? name : (await this.resource(name, options)).name;
    const set = (this.#asksFor.get(resource) ?? []).filter((variable) => this.#env[variable]);
    const variables = Object.fromEntries(set.map((variable) => [variable, this.#env[variable] as string]));
    return set.length > 0 ? { resource, variables } : { resource };
  }
}

/** Whether the service may have acted on a request that failed here. */
function isUnanswered(error: unknown): boolean {
  return !(error instanceof QrmiError) || error.code === "service_unavailable";
}
