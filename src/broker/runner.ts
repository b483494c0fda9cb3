import type { Logger } from "pino";
import type { Aftermath, Backend, Outcome } from "../backends/backend.js";
import { causeOf, QrmiError, toFailure } from "../core/errors.js";
import { DAY_MS } from "../core/keeping.js";
import { isFinal, type Task } from "../core/task.js";
import type { Staged } from "../store/contents.js";
import { aftermathOf, Flight, parcelOf } from "./flight.js";
import type { Ledger } from "./ledger.js";
import { persevere } from "./persevere.js";
import { cancelled, type Scheduler } from "./scheduler.js";
import type { Tenancies } from "./tenancies.js";

/** A clean-up that fails for this long is given up, so that the user's key is not kept for ever. */
const MAX_CLEAN_UP_MS = 7 * DAY_MS;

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
    for (const task of this.#ledger.tasks.values()) {
      if (task.dispatchedAt !== null) continue;
      const backend = this.#ledger.resources.byName.get(task.resource)?.backend;
      const left = task.place !== null && task.place !== backend?.place && backend?.locateAhead?.(task);
      if (left) log.warn({ task: task.id }, `${left} may be left where ${task.resource} led before; delete it there`);
      this.#follow(task.id);
    }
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
    const flight = known ?? new Flight(task, backend, this.scheduler, this.log, this.stop);
    if (task.cancelReason !== null) flight.cancel.abort();
    if (known) return;
    this.#flights.set(id, flight);
    // Deferred, so that a backend never calls back into the commit that started it.
    void resources.using(backend, () => Promise.resolve().then(() => this.#fly(task, flight, backend)));
  }

  /** Sends the payload, and lasts until the task has left the queue. It cleans up unless the task runs on this backend. */
  async #sendAhead(task: Task, backend: Backend): Promise<void> {
    const ledger = this.#ledger;
    const isOver = (each: Task): boolean => each.dispatchedAt !== null || isFinal(each);
    const left = ledger.until(task.id, ledger.task, isOver);
    const isQueued = (): boolean => ledger.tasks.get(task.id)?.dispatchedAt === null;
    const send = (): void => {
      if (!this.stop.aborted && isQueued()) backend.sendAhead?.(parcelOf(ledger, task), isQueued);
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
      const execution = flight.execution(this.tenancies.tenant(task.tenancy));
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
      const ended = { ...conclude(flight.record, outcome, error), needsCleanUp: backend.cleanUp !== undefined };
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
    return aftermathOf(this.#ledger, task, this.tenancies.tenant(task.tenancy));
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
