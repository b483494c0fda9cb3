import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Aftermath, Backend, Execution, Outcome, Parcel } from "../backends/backend.js";
import { causeOf, QrmiError, toFailure } from "../core/errors.js";
import { isFinal, type Task } from "../core/task.js";
import type { Staged } from "../store/contents.js";
import { storageError } from "../store/store.js";
import type { Ledger } from "./ledger.js";
import { persevere } from "./persevere.js";
import { cancelled, type Scheduler } from "./scheduler.js";
import type { Tenancies } from "./tenancies.js";

/** A longer log loses its beginning: the cause of a failure is at the end. */
const MAX_LOG_CHARACTERS = 200_000;
/** A clean-up that fails for this long is given up, so that the user's key is not kept for ever. */
const MAX_CLEAN_UP_MS = 7 * 24 * 3600_000;
/** If nobody waits for a lane, a result that arrives within this time saves the write that would give it back. */
const VACATE_DELAY_MS = 20;

/** What is known of a dispatched task beyond its record. */
interface Flight {
  readonly cancel: AbortController;
  waitingFor: string | null;
  log: string;
  /** What the record should have, even if a full disk has kept it out so far. */
  facts: Partial<Pick<Task, "vendorId" | "notices" | "usage">>;
}

/** Hands dispatched tasks to their backends, stores how they end, and has them cleaned up. */
export class Runner {
  readonly #ledger: Ledger;
  readonly #flights = new Map<string, Flight>();
  /** The queued tasks whose payloads have been sent ahead. */
  readonly #ahead = new Set<string>();

  /** After `stop`, unfinished tasks stay as they are in the store, for the next process to resume. */
  constructor(
    private readonly scheduler: Scheduler,
    private readonly tenancies: Tenancies,
    private readonly log: Logger,
    private readonly stop: AbortSignal,
  ) {
    this.#ledger = scheduler.ledger;
    this.#ledger.onCommit((ids) => {
      for (const id of ids) this.#follow(id);
    });
    for (const task of this.#ledger.tasks.values()) if (task.dispatchedAt === null) this.#follow(task.id);
  }

  flight(id: string): Readonly<Flight> | undefined {
    return this.#flights.get(id);
  }

  /** With no backend, the resource has left the config, and nothing can be done. */
  async cleanUp(task: Task, backend: Backend | undefined): Promise<void> {
    await this.#persevere(task, "clean up after", async () => {
      await this.#ledger.store.durable();
      try {
        await backend?.cleanUp?.(this.#aftermath(task));
      } catch (error) {
        if (Date.now() - (task.finishedAt ?? 0) < MAX_CLEAN_UP_MS) throw error;
        this.log.error({ task: task.id, vendor_id: task.vendorId }, `gave up a clean-up: ${causeOf(error)}`);
      }
      if (!this.stop.aborted) this.#ledger.commit(() => this.#ledger.putTask({ ...task, needsCleanUp: false }));
    });
  }

  #follow(id: string): void {
    const task = this.#ledger.tasks.get(id);
    if (!task || this.stop.aborted) return;
    const { resources } = this.#ledger;
    const backend = resources.byName.get(task.resource)?.backend as Backend;
    if (task.dispatchedAt === null) {
      if (!task.needsCleanUp || !backend || this.#ahead.has(id)) return;
      this.#ahead.add(id);
      void resources.using(backend, () => this.#sendAhead(task, backend));
      return;
    }
    const known = this.#flights.get(id);
    const flight = known ?? { cancel: new AbortController(), waitingFor: null, log: "", facts: {} };
    if (task.cancelReason !== null) flight.cancel.abort();
    if (known) return;
    this.#flights.set(id, flight);
    // Deferred, so that a backend never calls back into the commit that started it.
    void resources.using(backend, () => Promise.resolve().then(() => this.#fly(task, flight, backend)));
  }

  /** A flight on the same backend cleans up after the upload. Where there is none, this does. */
  async #sendAhead(task: Task, backend: Backend): Promise<void> {
    const ledger = this.#ledger;
    const isOver = (each: Task): boolean => each.dispatchedAt !== null || isFinal(each);
    const left = ledger.until(task.id, ledger.task, isOver);
    const send = (): void => {
      if (!this.stop.aborted && ledger.tasks.get(task.id)?.dispatchedAt === null)
        backend.sendAhead?.(this.#parcel(task));
    };
    ledger.store.durable().then(send, () => {});
    const next = await left;
    this.#ahead.delete(task.id);
    if (next.dispatchedAt === null) {
      if (next.needsCleanUp) await this.cleanUp(next, backend);
    } else if (ledger.resources.byName.get(task.resource)?.backend !== backend) {
      // Only at the task's end, as the backend that has taken over may use the same bucket.
      await ledger.until(task.id, ledger.task, isFinal);
      await backend.cleanUp?.(this.#aftermath(task)).catch((error: unknown) => {
        this.log.warn({ task: task.id }, `cannot delete a payload that was sent ahead: ${causeOf(error)}`);
      });
    }
  }

  async #fly(task: Task, flight: Flight, backend: Backend): Promise<void> {
    let outcome: Outcome | undefined;
    let error: unknown;
    try {
      if (!backend.isFree) await this.#ledger.store.durable();
      if (this.stop.aborted) return;
      const execution = this.#execution(task, flight);
      outcome = await (task.interruptions > 0 ? backend.resume(execution) : backend.run(execution));
    } catch (thrown) {
      error = thrown;
      const expected = thrown instanceof QrmiError || flight.cancel.signal.aborted || this.stop.aborted;
      if (!expected) this.log.error({ err: thrown, task: task.id }, "backend fault");
    }

    // While the disk is full the outcome stays in memory, and the task stays running: it has been paid for.
    await this.#persevere(task, "store the outcome of", async () => {
      const { contents } = this.#ledger.store;
      const staged: Staged[] = [];
      if (outcome) staged.push(await contents.stage(task.id, "result", outcome.result));
      else await contents.dropEarly(task.id);
      if (flight.log) staged.push(await contents.stage(task.id, "log", Buffer.from(flight.log)));
      if (this.stop.aborted) return;
      // Only a vendor's replies show that an emulator stands in for it.
      const current = { ...this.#current(task), ...flight.facts, simulated: backend.describe().simulated };
      const ended = { ...conclude(current, outcome, error), needsCleanUp: backend.cleanUp !== undefined };
      this.#ledger.commit(() => {
        for (const content of staged) contents.attach(content);
        this.scheduler.finishTask(ended);
      });
      this.#flights.delete(task.id);
      this.log.debug({ task: task.id, state: ended.state }, "task ended");
    });
    outcome = undefined;
    if (backend.cleanUp && !this.stop.aborted) await this.cleanUp(this.#ledger.task(task.id) as Task, backend);
  }

  #aftermath(task: Task): Aftermath {
    const ledger = this.#ledger;
    const { contents } = ledger.store;
    return {
      task,
      tenant: this.tenancies.tenant(task.tenancy),
      hasVendorLog: () => contents.has(task.id, "vendorlog"),
      keepVendorLog: async (text) => {
        const staged = await contents.stage(task.id, "vendorlog", Buffer.from(text.slice(-MAX_LOG_CHARACTERS)));
        ledger.commit(() => contents.attach(staged));
        await ledger.store.durable();
      },
    };
  }

  #parcel(task: Task): Parcel {
    const { contents } = this.#ledger.store;
    const missing = (): QrmiError => storageError("it is missing from the store", "read the task's payload");
    return {
      task,
      payload: async () =>
        (await contents.read(task.id, "payload").catch(() => undefined)) ?? Promise.reject(missing()),
      streamPayload: async () =>
        (await contents.stream(task.id, "payload").catch(() => undefined)) ?? Promise.reject(missing()),
    };
  }

  #execution(task: Task, flight: Flight): Execution {
    const ledger = this.#ledger;
    const record = (facts: Flight["facts"], put = (changed: Task): void => ledger.putTask(changed)): boolean => {
      flight.facts = { ...flight.facts, ...facts };
      try {
        ledger.commit(() => put({ ...this.#current(task), ...flight.facts }));
        return true;
      } catch (error) {
        // The task may be running and must not fail for this. After a crash, `resume` finds it without its id.
        this.log.error({ task: task.id }, causeOf(error));
        return false;
      }
    };
    return {
      ...this.#aftermath(task),
      ...this.#parcel(task),
      signal: flight.cancel.signal,
      secondsLeft: () => {
        const { maxSeconds = Number.POSITIVE_INFINITY } = task.wishes;
        // It may run on after its job.
        if (task.key !== null) return maxSeconds;
        const left = (ledger.leases.get(task.lease)?.job?.endsAt ?? 0) - Date.now();
        // Slurm may let a job run over. A limit of a moment would have its task paid for and then killed.
        return left > 0 ? Math.min(Math.ceil(left / 1000), maxSeconds) : maxSeconds;
      },
      sending: async (isSending) => {
        ledger.commit(() => ledger.putTask({ ...this.#current(task), isSending }));
        await ledger.store.durable();
      },
      accepted: async (vendorId) => {
        record({ vendorId });
        await ledger.store.durable();
      },
      waiting: (reason) => {
        flight.waitingFor = reason;
      },
      running: (since = Date.now()) => {
        flight.waitingFor = null;
        const current = this.#current(task);
        // Not worth a write of its own: it is stored with the outcome, and after a crash `resume` reports it anew.
        ledger.tasks.set(task.id, { ...current, state: "running", startedAt: current.startedAt ?? since });
      },
      completed: async (seconds) => {
        flight.facts = { ...flight.facts, usage: { seconds, shots: null } };
        const isAnyoneWaiting = ledger.tasks.size > this.#flights.size || ledger.locks.size > 0;
        if (!isAnyoneWaiting) await Promise.race([sleep(VACATE_DELAY_MS), ledger.until(task.id, ledger.task, isFinal)]);
        const isLive = !this.stop.aborted && ledger.tasks.has(task.id);
        if (isLive && !record({}, (changed) => this.scheduler.vacateLane(changed))) return false;
        return (
          !this.stop.aborted &&
          ledger.store.durable().then(
            () => true,
            () => false,
          )
        );
      },
      arriving: (whole, filled) => ledger.store.contents.stageEarly(task.id, whole, filled),
      notice: (text) => void record({ notices: [...new Set([...(flight.facts.notices ?? task.notices), text])] }),
      log: (text) => {
        flight.log = (flight.log + text).slice(-MAX_LOG_CHARACTERS);
      },
    };
  }

  #current({ id }: Task): Task {
    return this.#ledger.tasks.get(id) as Task;
  }

  #persevere(task: Task, action: string, step: () => Promise<void>): Promise<void> {
    return persevere(step, this.stop, (error) => {
      const flight = this.#flights.get(task.id);
      if (flight) flight.waitingFor = `waiting for the service to store the outcome: ${causeOf(error)}`;
      this.log.error({ task: task.id }, `cannot ${action} a task; will try again: ${causeOf(error)}`);
    });
  }
}

function conclude(task: Task, outcome: Outcome | undefined, error: unknown): Task {
  if (outcome) return { ...task, state: "completed", usage: outcome.usage, calibratedAt: outcome.calibratedAt };
  return task.cancelReason === null ? { ...task, state: "failed", error: toFailure(error) } : cancelled(task);
}
