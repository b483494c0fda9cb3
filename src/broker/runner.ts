import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Backend, Execution, Outcome } from "../backends/backend.js";
import { causeOf, QrmiError, toFailure } from "../core/errors.js";
import type { Task } from "../core/task.js";
import type { Staged } from "../store/contents.js";
import { storageError } from "../store/store.js";
import type { Ledger } from "./ledger.js";
import { cancelled, type Scheduler } from "./scheduler.js";

/** A longer log loses its beginning: the cause of a failure is at the end. */
const MAX_LOG_CHARACTERS = 200_000;

/** What is known of a dispatched task beyond its record. */
interface Flight {
  readonly cancel: AbortController;
  waitingFor: string | null;
  log: string;
}

/** Hands dispatched tasks to their backends, and stores how they end. */
export class Runner {
  readonly #ledger: Ledger;
  readonly #flights = new Map<string, Flight>();
  readonly #stop = new AbortController();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly backends: ReadonlyMap<string, Backend>,
    private readonly log: Logger,
  ) {
    this.#ledger = scheduler.ledger;
    this.#ledger.onCommit((ids) => {
      for (const id of ids) this.#follow(id);
    });
  }

  flight(id: string): Readonly<Flight> | undefined {
    return this.#flights.get(id);
  }

  /** Leaves unfinished tasks as they are in the store, for the next process to resume. */
  stop(): void {
    this.#stop.abort();
  }

  async cleanUp(task: Task): Promise<void> {
    await this.#persevere(task, "clean up after", async () => {
      await this.#ledger.store.durable();
      await this.backends.get(task.resource)?.cleanUp?.(task);
      if (!this.#stop.signal.aborted) this.#ledger.commit(() => this.#ledger.putTask({ ...task, needsCleanUp: false }));
    });
  }

  #follow(id: string): void {
    const task = this.#ledger.tasks.get(id);
    if (!task || task.dispatchedAt === null || this.#stop.signal.aborted) return;
    const known = this.#flights.get(id);
    const flight = known ?? { cancel: new AbortController(), waitingFor: null, log: "" };
    if (task.cancelReason !== null) flight.cancel.abort();
    if (known) return;
    this.#flights.set(id, flight);
    // Deferred, so that a backend never calls back into the commit that started it.
    queueMicrotask(() => void this.#fly(task, flight));
  }

  async #fly(task: Task, flight: Flight): Promise<void> {
    const backend = this.backends.get(task.resource) as Backend;
    const execution = this.#execution(task, flight);
    let outcome: Outcome | undefined;
    let error: unknown;
    try {
      if (!backend.isFree) await this.#ledger.store.durable();
      if (this.#stop.signal.aborted) return;
      outcome = await (task.interruptions > 0 ? backend.resume(execution) : backend.run(execution));
    } catch (thrown) {
      error = thrown;
      const expected = thrown instanceof QrmiError || flight.cancel.signal.aborted;
      if (!expected) this.log.error({ err: thrown, task: task.id }, "backend fault");
    }

    // While the disk is full the outcome stays in memory, and the task stays running: it has been paid for.
    await this.#persevere(task, "store the outcome of", async () => {
      const { contents } = this.#ledger.store;
      const staged: Staged[] = [];
      if (outcome) staged.push(await contents.stage(task.id, "result", outcome.result));
      if (flight.log) staged.push(await contents.stage(task.id, "log", Buffer.from(flight.log)));
      if (this.#stop.signal.aborted) return;
      const ended = { ...conclude(this.#current(task), outcome, error), needsCleanUp: backend.cleanUp !== undefined };
      this.#ledger.commit(() => {
        for (const content of staged) contents.attach(content);
        this.scheduler.finishTask(ended);
      });
      this.#flights.delete(task.id);
      this.log.debug({ task: task.id, state: ended.state }, "task ended");
      if (ended.needsCleanUp) void this.cleanUp(this.#ledger.task(task.id) as Task);
    });
  }

  #execution(task: Task, flight: Flight): Execution {
    const ledger = this.#ledger;
    return {
      task,
      signal: flight.cancel.signal,
      payload: async () => {
        const payload = await ledger.store.contents.read(task.id, "payload").catch(() => undefined);
        if (payload) return payload;
        throw storageError("it is missing from the store", "read the task's payload");
      },
      accepted: async (vendorId) => {
        ledger.commit(() => ledger.putTask({ ...this.#current(task), vendorId }));
        await ledger.store.durable();
      },
      waiting: (reason) => {
        flight.waitingFor = reason;
      },
      running: () => {
        flight.waitingFor = null;
        const current = this.#current(task);
        // Not worth a write of its own: it is stored with the outcome, and after a crash `resume` reports it anew.
        ledger.tasks.set(task.id, { ...current, state: "running", startedAt: current.startedAt ?? Date.now() });
      },
      log: (text) => {
        flight.log = (flight.log + text).slice(-MAX_LOG_CHARACTERS);
      },
    };
  }

  #current({ id }: Task): Task {
    return this.#ledger.tasks.get(id) as Task;
  }

  /** Repeats `step` until it succeeds or the service stops. */
  async #persevere(task: Task, action: string, step: () => Promise<void>): Promise<void> {
    const { signal } = this.#stop;
    for (let delayMs = 100; !signal.aborted; delayMs = Math.min(delayMs * 2, 30_000)) {
      try {
        return await step();
      } catch (error) {
        const flight = this.#flights.get(task.id);
        if (flight) flight.waitingFor = `waiting for the service to store the outcome: ${causeOf(error)}`;
        this.log.error({ err: error, task: task.id }, `cannot ${action} a task; will try again`);
        await sleep(delayMs, undefined, { signal }).catch(() => {});
      }
    }
  }
}

function conclude(task: Task, outcome: Outcome | undefined, error: unknown): Task {
  if (outcome) return { ...task, state: "completed", usage: outcome.usage, calibratedAt: outcome.calibratedAt };
  return task.cancelReason === null ? { ...task, state: "failed", error: toFailure(error) } : cancelled(task);
}
