import type { Entrant } from "../core/dispatch.js";
import type { Lease, Mode } from "../core/lease.js";
import type { Task } from "../core/task.js";
import type { Ledger } from "./ledger.js";
import { Ranked } from "./ranked.js";

export interface Candidate extends Entrant {
  readonly task: Task;
}

/** One party's live tasks on one resource. */
interface Line {
  readonly party: string;
  readonly mode: Mode;
  tasks: number;
  /** When it last used the resource, on the clock of the tasks' arrivals. */
  servedAt: number;
  /** The queued ones whose lease is held. */
  readonly ready: Ranked<Task>;
  /** The turn of the first of those, under which the line stands in `order`. */
  turn: number | undefined;
  readonly order: Ranked<Line>;
}

interface Lines {
  readonly byParty: Map<string, Line>;
  readonly owners: Ranked<Line>;
  readonly borrowers: Ranked<Line>;
}

export interface Wanted {
  /** How many parties the rule could choose or pass over, and how many tasks it could take of one. */
  readonly parties: number;
  readonly tasks: number;
  /** A lease whose tasks it needs, wherever they stand. */
  readonly lease: string | undefined;
  isPresent(holder: string): boolean;
  mayStart(task: Task): boolean;
}

/**
 * Keeps each resource's parties in the order of their turns, so that the dispatch rule need see only the first few.
 * After a restart that is the order of arrival.
 */
export class Round {
  readonly #resources = new Map<string, Lines>();
  readonly #lineOf = new Map<string, Line>();

  constructor(private readonly ledger: Ledger) {
    ledger.tasks.watch((before, after, arrival) => {
      if (!before) this.#enter(after as Task);
      if (after) this.#place(after, arrival);
      else this.#leave(before as Task, arrival);
    });
    ledger.leases.watch((before, after) => {
      if (!before || (before.state === "held") === (after?.state === "held")) return;
      for (const task of ledger.indexes.tasksOf(before.id)) this.#place(task, ledger.tasks.arrivalOf(task));
    });
  }

  partyOf({ id }: Task): string | undefined {
    return this.#lineOf.get(id)?.party;
  }

  /** The party of this live task has had its turn on that resource: it goes behind all who are waiting now. */
  sendToBack({ id }: Task): void {
    const line = this.#lineOf.get(id);
    if (!line) return;
    line.servedAt = this.ledger.tasks.tick();
    this.#reorder(line);
  }

  /** Among these, in arrival order, are all that the rule could choose from the whole queue. */
  shortlist(resource: string, wanted: Wanted): Candidate[] {
    const lines = this.#resources.get(resource);
    if (!lines) return [];
    const found = new Map<Line, Candidate[]>();
    for (const order of [lines.owners, lines.borrowers]) {
      let left = wanted.parties;
      for (const line of order.items) {
        if (left === 0) break;
        const candidates = this.#firstOf(line, wanted);
        found.set(line, candidates);
        // One whose first task cannot start stands further ahead than its turn is.
        if (candidates[0]?.turn === line.turn) left -= 1;
      }
    }
    const named = wanted.lease === undefined ? undefined : lines.byParty.get(wanted.lease);
    if (named) found.set(named, this.#firstOf(named, wanted));
    const { tasks } = this.ledger;
    const all = ([] as Candidate[]).concat(...[...found.values()].filter(({ length }) => length > 0));
    return all.sort((one, other) => tasks.arrivalOf(one.task) - tasks.arrivalOf(other.task));
  }

  #firstOf(line: Line, { tasks, isPresent, mayStart }: Wanted): Candidate[] {
    const { party, mode, ready } = line;
    const candidates: Candidate[] = [];
    // A party has one holder.
    const lease = this.ledger.leases.get(ready.items[0]?.lease ?? "");
    if (!lease || !isPresent(lease.holder)) return candidates;
    for (const task of ready.items) {
      if (candidates.length === tasks) break;
      if (mayStart(task)) candidates.push({ task, lease: task.lease, mode, party, turn: this.#turnOf(line, task) });
    }
    return candidates;
  }

  #enter(task: Task): void {
    const lease = this.ledger.leases.get(task.lease);
    if (!lease) return;
    const lines = this.#resources.get(task.resource) ?? {
      byParty: new Map<string, Line>(),
      owners: new Ranked<Line>(),
      borrowers: new Ranked<Line>(),
    };
    this.#resources.set(task.resource, lines);
    const [mode, party] = [lease.mode, partyOf(lease)];
    const order = mode === "shared" ? lines.owners : lines.borrowers;
    const fresh = { party, mode, order, tasks: 0, servedAt: 0, turn: undefined };
    const line = lines.byParty.get(party) ?? { ...fresh, ready: new Ranked<Task>() };
    line.tasks += 1;
    lines.byParty.set(party, line);
    this.#lineOf.set(task.id, line);
  }

  #place(task: Task, arrival: number): void {
    const line = this.#lineOf.get(task.id);
    if (!line) return;
    if (task.dispatchedAt === null && this.ledger.leases.get(task.lease)?.state === "held")
      line.ready.put(arrival, task);
    else line.ready.remove(arrival);
    this.#reorder(line);
  }

  #leave({ id, resource }: Task, arrival: number): void {
    const line = this.#lineOf.get(id);
    if (!line) return;
    this.#lineOf.delete(id);
    line.ready.remove(arrival);
    this.#reorder(line);
    line.tasks -= 1;
    if (line.tasks > 0) return;
    const lines = this.#resources.get(resource);
    lines?.byParty.delete(line.party);
    if (lines?.byParty.size === 0) this.#resources.delete(resource);
  }

  #reorder(line: Line): void {
    const [first] = line.ready.items;
    const turn = first && this.#turnOf(line, first);
    if (turn === line.turn) return;
    if (line.turn !== undefined) line.order.remove(line.turn);
    if (turn !== undefined) line.order.put(turn, line);
    line.turn = turn;
  }

  #turnOf({ servedAt }: Line, task: Task): number {
    return Math.max(servedAt, this.ledger.tasks.arrivalOf(task));
  }
}

/** A detached task has no holder, so each user's take one turn between them. */
function partyOf(lease: Lease): string {
  return lease.automatic ? lease.holder || lease.owner : lease.id;
}
