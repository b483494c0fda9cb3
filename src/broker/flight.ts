/** What a backend is given of a task, and what becomes of its reports. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Aftermath, Backend, Execution, Parcel, Tenant } from "../backends/backend.js";
import { causeOf, type QrmiError } from "../core/errors.js";
import { isFinal, type Task } from "../core/task.js";
import { storageError } from "../store/database.js";
import type { Ledger } from "./ledger.js";
import { insist, persevere } from "./persevere.js";
import type { Scheduler } from "./scheduler.js";

/** A longer log loses its beginning: the cause of a failure is at the end. */
const MAX_LOG_CHARACTERS = 200_000;
/** If nobody waits for a lane, a result that arrives within this time saves the write that would give it back. */
const VACATE_DELAY_MS = 20;

type Facts = Partial<Pick<Task, "vendorId" | "notices" | "usage" | "simulated" | "state" | "startedAt">>;

export function aftermathOf(ledger: Ledger, task: Task, tenant: Tenant | null): Aftermath {
  const { contents } = ledger.store;
  return {
    task,
    tenant,
    hasVendorLog: () => contents.has(task.id, "vendorlog"),
    keepVendorLog: async (text) => {
      const staged = await contents.stage(task.id, "vendorlog", Buffer.from(text.slice(-MAX_LOG_CHARACTERS)));
      ledger.commit(() => contents.attach(staged));
      await ledger.store.durable();
    },
  };
}

export function parcelOf({ store: { contents } }: Ledger, task: Task): Parcel {
  const missing = (): QrmiError => storageError("it is missing from the store", "read the task's payload");
  return {
    task,
    payload: async () => (await contents.read(task.id, "payload").catch(() => undefined)) ?? Promise.reject(missing()),
    streamPayload: async () =>
      (await contents.stream(task.id, "payload").catch(() => undefined)) ?? Promise.reject(missing()),
  };
}

/** What is known of a dispatched task beyond its record. */
export class Flight {
  readonly cancel = new AbortController();
  waitingFor: string | null = null;
  log = "";
  readonly #ledger: Ledger;
  /** What the record should have, even if a full disk has kept it out so far. */
  #facts: Facts = {};

  constructor(
    private readonly task: Task,
    private readonly backend: Backend,
    private readonly scheduler: Scheduler,
    private readonly serviceLog: Logger,
    private readonly stop: AbortSignal,
  ) {
    this.#ledger = scheduler.ledger;
  }

  /** The task's record, with all that the backend has reported. */
  get record(): Task {
    // Only a vendor's replies show that an emulator stands in for it, and a resumed fetch of a result may get none.
    const simulated = (this.task.usage !== null && this.task.simulated) || this.backend.describe().simulated;
    return { ...this.#stored, ...this.#facts, simulated };
  }

  execution(tenant: Tenant | null): Execution {
    const { task } = this;
    const ledger = this.#ledger;
    return {
      ...aftermathOf(ledger, task, tenant),
      ...parcelOf(ledger, task),
      signal: this.cancel.signal,
      secondsLeft: () => this.#secondsLeft(),
      sending: async (isSending) => {
        const store = (): void => ledger.commit(() => ledger.putTask({ ...this.#stored, isSending }));
        await insist(store, this.stop, (error) => {
          this.waitingFor = `waiting for room on the service's disk: ${causeOf(error)}`;
          this.#complain(error);
        });
        await ledger.store.durable();
      },
      accepted: async (vendorId) => {
        if (!this.#store({ vendorId })) this.#storeLater();
        await ledger.store.durable();
      },
      waiting: (reason) => {
        this.waitingFor = reason;
      },
      running: (since = Date.now()) => {
        this.waitingFor = null;
        // Not worth a write of its own: it is stored with the outcome, and after a crash `resume` reports it anew.
        const startedAt = this.#facts.startedAt ?? this.#stored.startedAt ?? since;
        this.#facts = { ...this.#facts, state: "running", startedAt };
        ledger.tasks.set(task.id, { ...this.#stored, state: "running", startedAt });
      },
      completed: (seconds) => this.#complete(seconds).catch(() => false),
      arriving: (whole, filled) => ledger.store.contents.stageEarly(task.id, whole, filled),
      notice: (text) => void this.#store({ notices: [...new Set([...(this.#facts.notices ?? task.notices), text])] }),
      log: (text) => {
        this.log = (this.log + text).slice(-MAX_LOG_CHARACTERS);
      },
    };
  }

  get #stored(): Task {
    return this.#ledger.tasks.get(this.task.id) as Task;
  }

  #secondsLeft(): number {
    const { wishes, key, lease } = this.task;
    const { maxSeconds = Number.POSITIVE_INFINITY } = wishes;
    // It may run on after its job.
    if (key !== null) return maxSeconds;
    const left = (this.#ledger.leases.get(lease)?.job?.endsAt ?? 0) - Date.now();
    // Slurm may let a job run over. A limit of a moment would have its task paid for and then killed.
    return left > 0 ? Math.min(Math.ceil(left / 1000), maxSeconds) : maxSeconds;
  }

  async #complete(seconds: number | null): Promise<boolean> {
    const [ledger, { id }] = [this.#ledger, this.task];
    this.#facts = { ...this.#facts, usage: { seconds, shots: null }, simulated: this.record.simulated };
    const isAnyoneWaiting = ledger.tasks.size > ledger.indexes.allDispatched().length || ledger.locks.size > 0;
    if (!isAnyoneWaiting) await Promise.race([sleep(VACATE_DELAY_MS), ledger.until(id, ledger.task, isFinal)]);
    if (this.stop.aborted) return false;
    if (ledger.tasks.has(id) && !this.#store({}, (task) => this.scheduler.vacateLane(task))) return false;
    await ledger.store.durable();
    return true;
  }

  #store(facts: Facts, put = (task: Task): void => this.#ledger.putTask(task)): boolean {
    this.#facts = { ...this.#facts, ...facts };
    try {
      this.#ledger.commit(() => put({ ...this.#stored, ...this.#facts }));
      return true;
    } catch (error) {
      // The task may be running and must not fail for this. After a crash, `resume` finds it without its id.
      this.#complain(error);
      return false;
    }
  }

  /** A job may run for hours, and some vendors cannot find it without its id. */
  #storeLater(): void {
    const ledger = this.#ledger;
    const store = async (): Promise<void> => {
      if (ledger.tasks.has(this.task.id)) ledger.commit(() => ledger.putTask({ ...this.#stored, ...this.#facts }));
    };
    void persevere(store, this.stop, () => {});
  }

  #complain(error: unknown): void {
    // If the service stops before there is room, only this line has the vendor's id.
    this.serviceLog.error({ task: this.task.id, vendor_id: this.#facts.vendorId }, causeOf(error));
  }
}
