import { QrmiError } from "../core/errors.js";
import { identityOf, type Keyed, twinFor } from "../core/key.js";
import { jobOf, type Lease } from "../core/lease.js";
import { requireProgram } from "../core/program.js";
import { type Arriving, isFinal, type Program, type Source, type Task } from "../core/task.js";
import type { Tenancy } from "../core/tenancy.js";
import type { Wishes } from "../core/wishes.js";
import { sha256InSlices } from "../host/digest.js";
import type { Environment } from "../host/settings.js";
import { storageError } from "../store/database.js";
import type { TaskFilter } from "../store/store.js";
import { Keeping } from "./keeping.js";
import { type Leases, leaseId } from "./leases.js";
import type { Caller, Ledger } from "./ledger.js";
import type { Locks } from "./locks.js";
import { requireModest } from "./payload-limits.js";
import type { Resource } from "./resources.js";
import type { Scheduler } from "./scheduler.js";
import type { Tenancies } from "./tenancies.js";

export interface Submission {
  readonly id: string;
  readonly program: Program;
  readonly payload: Buffer;
  readonly resource?: string | null;
  /** A token. Without one, the task gets an on-demand lease of its own. */
  readonly lease?: string | null;
  readonly lock?: string | null;
  readonly label?: string;
  readonly holding?: readonly string[];
  readonly source?: Source;
  /** Those of the user's variables that the resource asks for. */
  readonly variables?: Environment;
  /** The id is one that ranks share. Their payloads were alike, though each rank's transpiling may have differed. */
  readonly shared?: boolean | undefined;
  /** If a task with this key, resource and payload has run or is running, that one is the answer. */
  readonly key?: string | undefined;
  /** Stands for the payload in that comparison, where its bytes differ from one time to the next. */
  readonly fingerprint?: string | undefined;
  /** With no lease, the task goes on when its caller has gone. */
  readonly detach?: boolean | undefined;
  readonly wishes?: Wishes;
}

/** What callers can ask about tasks. The client chooses the id, so submitting twice makes one task. */
export class Tasks {
  readonly keeping: Keeping;
  readonly #ledger: Ledger;
  /** Submits whose payload is still on its way to the disk. A repeat or a cancel must not overtake one. */
  readonly #arriving = new Map<string, Promise<unknown>>();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly leases: Leases,
    private readonly locks: Locks,
    private readonly tenancies: Tenancies,
  ) {
    this.#ledger = scheduler.ledger;
    this.keeping = new Keeping(scheduler.ledger.store, scheduler.gate);
  }

  submit(caller: Caller, submission: Submission): Promise<Task> {
    const { id } = submission;
    const earlier = this.#arriving.get(id);
    const accept = (): Promise<Task> => this.#accept(caller, submission);
    const accepted = earlier ? earlier.then(accept) : accept();
    const forget = (): unknown => this.#arriving.get(id) === arrival && this.#arriving.delete(id);
    const arrival = accepted.then(forget, forget);
    this.#arriving.set(id, arrival);
    return accepted;
  }

  async find(caller: Caller, id: string): Promise<Task> {
    await this.#arriving.get(id);
    const task = this.#ledger.task(id);
    if (task?.owner === caller.owner) return task;
    throw new QrmiError("unknown_task", `you have no task "${id}". \`qrun tasks\` lists yours.`);
  }

  has(id: string): boolean {
    return this.#ledger.task(id) !== undefined;
  }

  /** `arriving` is told of the result's download. What that brings may yet be dropped. */
  finished({ id }: Task, arriving?: Arriving): Promise<Task> {
    const ended = this.#ledger.until(id, this.#ledger.task, isFinal);
    return arriving ? ended.finally(this.#ledger.store.contents.follow(id, arriving)) : ended;
  }

  async result(task: Task): Promise<Buffer> {
    if (task.error) throw QrmiError.from(task.error);
    if (!isFinal(task)) throw new QrmiError("task_not_ready", `task ${task.id} is still ${task.state}.`);
    if (task.sameAs !== null) this.keeping.requireKept(task, "result");
    const result = await this.#read(task, "result", task.sameAs ?? task.id);
    if (result) return result;
    throw storageError("it is missing from the store", `read the result of task ${task.id}`);
  }

  async payload(task: Task): Promise<Buffer> {
    const payload = await this.#read(task, "payload", task.id);
    if (payload) return payload;
    throw new QrmiError(
      "invalid_input",
      `task ${task.id} has ended, and a ${task.program} payload is not kept after that.`,
    );
  }

  async cancel(caller: Caller, id: string): Promise<Task> {
    await this.find(caller, id);
    const live = this.#ledger.tasks.get(id);
    if (live) this.#ledger.commit(() => this.scheduler.cancelTask(live, "its owner asked for that"));
    return this.find(caller, id);
  }

  /** Newest first. */
  list(caller: Caller, limit: number, before: string | null, filter: TaskFilter = {}): Task[] {
    return this.#ledger.store
      .tasksOf(caller.owner, limit, before, filter)
      .map((task) => this.#ledger.tasks.get(task.id) ?? task);
  }

  /** The data may be deleted even while its file is being opened. */
  async #read(task: Task, kind: "result" | "payload", holder: string): Promise<Buffer | undefined> {
    const bytes = await this.#ledger.store.contents
      .read(holder, kind)
      .catch((error: unknown) => storageError(error, `read the ${kind} of task ${task.id}`));
    if (!Buffer.isBuffer(bytes)) this.keeping.requireKept(task, kind);
    if (bytes instanceof QrmiError) throw bytes;
    return bytes;
  }

  async #accept(caller: Caller, submission: Submission): Promise<Task> {
    const { id, program, payload } = submission;
    const payloadSha256 = await sha256InSlices(payload);
    const known = this.#ledger.task(id);
    if (known) {
      const same = known.payloadSha256 === payloadSha256 && known.resource === (submission.resource ?? known.resource);
      if (known.owner === caller.owner && known.program === program && (same || submission.shared))
        return this.keeping.answerWith(known);
      throw new QrmiError("conflict", `the id ${id} belongs to another task. Give each task an id of its own.`);
    }

    const resource = this.leases.choose(caller, submission);
    const { definition, backend } = this.#ledger.resources.byName.get(resource) as Resource;
    requireProgram(definition, backend.describe().programs, program);
    const where = { resource, resourceType: definition.type };
    const { key = null, wishes = {} } = submission;
    const named = { key, fingerprint: key === null ? null : (submission.fingerprint ?? payloadSha256) };
    const keyed = { ...named, ...where, program, owner: caller.owner };
    const leaseOfTask = submission.lease ? leaseId(submission.lease) : automaticLeaseId(id);
    let twin = twinFor(this.#twins(keyed, backend), leaseOfTask);
    if (twin) return this.keeping.answerWith(twin);

    // Before the payload or a login is stored.
    this.keeping.requireRoom(caller, payload.length);
    if (!submission.lease) this.scheduler.gate.requireFreeAccess(caller.user, resource);
    const requireRoom = (): void =>
      this.scheduler.gate.requireRoom("max_queued_tasks", this.#ledger.indexes.tasksByOwner.get(caller.owner));
    requireRoom();
    await requireModest(caller.owner, payload, program, this.scheduler.gate.rules.limits);
    const { login, terms = {}, notices = [] } = backend.admit?.(submission.variables ?? {}) ?? {};

    const { contents } = this.#ledger.store;
    const staged = await contents.stage(id, "payload", payload).catch((error: unknown) => {
      throw storageError(error, "store the payload");
    });
    // Checks last, with no await before the commit: the lease or the resource may have gone during the writes.
    const commit = (tenancy?: Tenancy): void => {
      this.leases.choose(caller, { ...submission, resource });
      twin = twinFor(this.#twins(keyed, backend), leaseOfTask);
      if (twin) return;
      this.keeping.requireRoom(caller, payload.length);
      if (this.#ledger.resources.byName.get(resource)?.definition.type !== definition.type) {
        throw new QrmiError("unknown_resource", `${resource} has just been given another type. Send the task again.`);
      }
      requireRoom();
      const lease = this.#leaseFor(caller, submission, resource);
      const payer = { owner: lease.owner, userName: lease.userName, account: lease.job?.account ?? null };
      this.scheduler.quotas.require({ ...payer, resource });
      const within = { job: jobOf(lease), lease: lease.id, tenancy: tenancy?.id ?? null };
      const origin = { ...payer, ...within, submittedAt: Date.now() };
      const untimed =
        backend.isFree && wishes.maxSeconds ? [`${resource} is a simulator, and sets no limit on time.`] : [];
      const told = {
        notices: [...notices, ...untimed, ...this.#whyKeyIsNew(keyed)],
        source: submission.source ?? null,
      };
      const what = { id, program, payloadSha256, terms, wishes, ...named, ...told };
      this.#ledger.commit(() => {
        if (lease.automatic) this.#ledger.putLease(lease);
        if (tenancy) this.#ledger.putTenancy(tenancy);
        this.#ledger.putTask({ ...UNSTARTED, ...what, ...origin, ...where, simulated: backend.describe().simulated });
        contents.attach(staged);
      });
    };
    try {
      if (login) await this.tenancies.enter({ ...where, lease: leaseOfTask }, login, commit);
      else commit();
    } catch (error) {
      await contents.discard(staged);
      throw error;
    }
    if (twin) await contents.discard(staged);
    return twin ? this.keeping.answerWith(twin) : (this.#ledger.task(id) as Task);
  }

  #twins(keyed: Keyed, { place }: Resource["backend"]): Task[] {
    if (keyed.key === null) return [];
    // A name that led to an emulator may now lead to the QPU.
    const mayPass = (task: Task): boolean => !task.simulated || task.place === null || task.place === place;
    return this.#ledger.store
      .tasksWithKey(keyed)
      .map((task) => this.#ledger.tasks.get(task.id) ?? task)
      .filter((task) => identityOf(task) === identityOf(keyed) && mayPass(task));
  }

  /** A program whose payload differs by accident, as after transpiling with no seed, would pay again unawares. */
  #whyKeyIsNew(keyed: Keyed): string[] {
    const other = keyed.key === null ? undefined : this.#ledger.store.completedWithKey(keyed);
    if (!other) return [];
    const how = other.fingerprint === keyed.fingerprint ? "ran on another QPU" : "had another payload";
    return [`task ${other.id} has the key "${keyed.key}" too, but it ${how}, so this one runs anew.`];
  }

  #leaseFor(caller: Caller, { id, lease: token, lock, label, holding, detach }: Submission, resource: string): Lease {
    if (!token) {
      if (lock) throw new QrmiError("invalid_lock", "a task that names a lock must name its lease too.");
      const request = { resources: [resource], mode: "on-demand", label, holding } as const;
      const lease = this.leases.draft(caller, automaticLeaseId(id), request);
      return { ...lease, automatic: true, holder: detach ? "" : lease.holder };
    }
    const lease = this.leases.held(caller, token);
    this.locks.checkTask(lease, resource, lock);
    return lease;
  }
}

function automaticLeaseId(task: string): string {
  return `task-${task}`;
}

const UNSTARTED = {
  state: "queued",
  dispatchedAt: null,
  place: null,
  startedAt: null,
  finishedAt: null,
  interruptions: 0,
  isSending: false,
  cancelReason: null,
  error: null,
  vendorId: null,
  calibratedAt: null,
  usage: null,
  needsCleanUp: false,
  sameAs: null,
} as const;
