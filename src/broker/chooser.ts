import { setTimeout as sleep } from "node:timers/promises";
import { QrmiError } from "../core/errors.js";
import { type Facts, factsOf } from "../core/facts.js";
import type { Mode } from "../core/lease.js";
import {
  admitsAnyProgram,
  admitsSimulators,
  assign,
  type Candidate,
  type Condition,
  hasConditions,
  misfit,
  needsTarget,
  parseSelector,
} from "../core/selector.js";
import type { Ledger } from "./ledger.js";
import type { Resource } from "./resources.js";

/** A vendor that is slower than this is taken not to fit. Its answer still serves the next choice. */
const TARGET_MS = 3000;

/** Turns selectors and pools' names into the least busy resources that fit. */
export class Chooser {
  /** Lanes that are asked for but have no lease yet, by resource: Slurm's pending jobs. It never fails. */
  backlog: () => Promise<ReadonlyMap<string, number>> = async () => new Map();
  readonly #lastChosen = new Map<string, number>();
  #choices = 0;

  constructor(private readonly ledger: Ledger) {}

  isSelector(text: string): boolean {
    return hasConditions(text) || this.ledger.resources.pools().includes(text);
  }

  /** `asked` with each selector replaced by a resource of its own from `among`. Names stay as they are. */
  async resolve(asked: readonly string[], among: readonly string[]): Promise<string[]> {
    const texts = asked.filter((each) => this.isSelector(each));
    if (texts.length === 0) return [...asked];
    const selectors = texts.map(parseSelector);
    const resources = among.flatMap((name) => this.ledger.resources.byName.get(name) ?? []);
    const [backlog, facts] = await Promise.all([
      resources.length > 1 ? this.backlog() : new Map<string, number>(),
      Promise.all(resources.map((each) => this.#facts(each, selectors.some(needsTarget)))),
    ]);

    const lists = selectors.map((conditions, index) => {
      const reasons = resources.map((each, at) => this.#misfit(conditions, each, facts[at] as Facts));
      const fitting = resources.filter((_, at) => reasons[at] === null);
      if (fitting.length === 0) {
        const causes = resources.map(({ definition }, at) => `${definition.name} ${reasons[at]}`).join("; ");
        throw new QrmiError("unknown_resource", `no QPU fits "${texts[index]}": ${causes || "none is open to you"}.`);
      }
      return fitting.map((each) => this.#candidate(each, backlog)).filter(({ name }) => !asked.includes(name));
    });
    const chosen = assign(lists);
    if (!chosen) {
      throw new QrmiError("unknown_resource", `too few QPUs fit to give each of "${asked.join('", "')}" its own.`);
    }
    for (const name of chosen) this.#lastChosen.set(name, ++this.#choices);
    return asked.map((each) => (texts.includes(each) ? (chosen.shift() as string) : each));
  }

  /**
   * An ideal simulator meets nearly any need, and its data must not pass for a QPU's. And whoever asks only for qubits
   * most likely has circuits, which not every QPU takes.
   */
  #misfit(conditions: readonly Condition[], resource: Resource, facts: Facts): string | null {
    const isSimulator = ({ definition, backend }: Resource): boolean =>
      definition.type === "simulator" || backend.describe().isSimulator === true;
    const takesCircuits = ({ backend }: Resource): boolean => backend.describe().programs.includes("sampler");
    const qpus = [...this.ledger.resources.byName.values()].filter(
      (each) => !isSimulator(each) && !each.definition.isOwn,
    );
    const found = misfit(conditions, facts);
    if (found !== null) return found;
    if (qpus.length > 0 && isSimulator(resource) && !admitsSimulators(conditions))
      return "is a simulator, which needs &simulated=yes";
    const isUnasked = qpus.some(takesCircuits) && !takesCircuits(resource) && !admitsAnyProgram(conditions);
    return isUnasked ? `takes no circuits, which needs &program=${facts.program[0]}` : null;
  }

  async #facts({ definition, backend }: Resource, withTarget: boolean): Promise<Facts> {
    const fetched = withTarget
      ? this.ledger.resources.using(backend, () => backend.target({})).catch(() => null)
      : null;
    const [target] = await Promise.race([
      Promise.all([fetched, backend.refresh?.()]),
      sleep(TARGET_MS, null, { ref: false }).then(() => Promise.all([Promise.race([fetched, null])])),
    ]);
    return factsOf(definition, backend.describe(), target);
  }

  #candidate({ definition: { name, lanes }, backend }: Resource, backlog: ReadonlyMap<string, number>): Candidate {
    const { indexes } = this.ledger;
    const count = (mode: Mode): number => indexes.granted(name, mode).length + indexes.waiting(name, mode).length;
    const leases =
      lanes * count("exclusive") + count("shared") + count("on-demand") - indexes.automaticOn.get(name).length;
    const demand = (backlog.get(name) ?? 0) + leases + indexes.queued(name).length + indexes.dispatched(name).length;
    const isUp = !this.ledger.drains.has(name) && backend.describe().trouble === null;
    return { name, isUp, load: demand / lanes, lastChosen: this.#lastChosen.get(name) ?? 0 };
  }
}
