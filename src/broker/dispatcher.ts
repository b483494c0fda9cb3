import { type Floor, nextInLine, nextStarts, onLanes } from "../core/dispatch.js";
import { identityOf } from "../core/key.js";
import { isCollecting, type Task } from "../core/task.js";
import type { Ledger } from "./ledger.js";
import type { Resource } from "./resources.js";
import { type Candidate, Round } from "./round.js";

/** Gives free lanes to queued tasks. Methods that change the ledger must be called within a commit. */
export class Dispatcher {
  readonly round: Round;
  /** See `planLocks`. */
  readonly owed = new Set<string>();
  /** Holders that may be dead. No task of theirs starts, since nobody may want it any more. */
  absent: ReadonlySet<string> = new Set();

  constructor(private readonly ledger: Ledger) {
    this.round = new Round(ledger);
  }

  /** `reserved` gives the lease that has locked a resource, or is about to. */
  startTasks(now: number, reserved: ReadonlyMap<string, string>): void {
    for (const [name, resource] of this.ledger.resources.byName) {
      if (this.ledger.indexes.queued(name).length > 0) this.#fillLanes(resource, reserved.get(name), now);
      else this.owed.delete(name);
    }
  }

  #fillLanes(resource: Resource, reservedFor: string | undefined, now: number): void {
    const { name, lanes } = resource.definition;
    const floor = this.#floorOf(resource, reservedFor);
    const { running, queued } = floor;
    const starts = nextStarts(floor);
    for (const { task } of starts) {
      if (this.#waitsForTwin(task)) {
        // Two twins were chosen at once, and the second's lane is for another task.
        this.#fillLanes(resource, reservedFor, now);
        return;
      }
      this.ledger.putTask({ ...task, dispatchedAt: now, place: resource.backend.place ?? null });
      this.round.sendToBack(task);
    }
    if (running.length < lanes || queued.length === 0) this.owed.delete(name);
    if (queued.length > starts.length && resource.backend.sendAhead) {
      const served = [...running, ...starts.map(({ task }) => task)];
      this.#markNext({ ...floor, queued: queued.filter((each) => !starts.includes(each)) }, served, resource);
    }
  }

  #floorOf({ definition, backend }: Resource, reservedFor: string | undefined): Floor<Candidate> & { running: Task[] } {
    const { name, lanes } = definition;
    const { indexes } = this.ledger;
    const running = onLanes(lanes, indexes.dispatched(name), isCollecting);
    const unlent = indexes.inDedicatedSessions(name).filter((id) => {
      const lease = indexes.lease(id);
      return lease?.state === "held" && lease.mode === "shared";
    });
    // With no lane free, one still shows whether any task waits.
    const choices = Math.max(lanes - running.length, 1) + (backend.sendAhead ? lanes : 0);
    const queued = this.round.shortlist(name, {
      parties: choices + running.length,
      tasks: choices,
      lease: reservedFor,
      isPresent: (holder) => !this.absent.has(holder),
      mayStart: (task) => !this.#waitsForTwin(task),
    });
    return { lanes, running, queued, reservedFor, unlent };
  }

  #waitsForTwin(task: Task): boolean {
    const identity = identityOf(task);
    if (identity === undefined) return false;
    return this.ledger.indexes.tasksByIdentity.get(identity).some((twin) => twin.dispatchedAt !== null);
  }

  /** The runner sends their payloads ahead, once it is on the disk that those have to be cleaned up. */
  #markNext(floor: Floor<Candidate>, running: readonly Task[], { backend }: Resource): void {
    const served = new Set(running.map((task) => this.round.partyOf(task)));
    for (const { task } of nextInLine(floor, (party) => served.has(party))) {
      if (!task.needsCleanUp) this.ledger.putTask({ ...task, needsCleanUp: true, place: backend.place ?? null });
    }
  }
}
