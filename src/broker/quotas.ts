import { QrmiError } from "../core/errors.js";
import { describeSpent, periodAround, type Quota, quotasOf, type Spender } from "../core/quota.js";
import { chargeOf, isCollecting, type Task } from "../core/task.js";
import type { UsageFilter } from "../store/usage.js";
import type { Gate } from "./gate.js";
import type { Ledger } from "./ledger.js";

/** Sums are read from the store again after this many, which also drops those of past periods. */
const MAX_SUMS = 10_000;

/** How much of each quota has been used. A task is charged when it ends. */
export class Quotas {
  /** As far as commits have stored them. */
  readonly #sums = new Map<string, { readonly filter: UsageFilter; seconds: number }>();
  /** Tasks that the commit under way has ended. */
  readonly #unstored = new Map<string, Task>();
  /** Tasks that have not ended, but whose usage is known. The next task starts before they are charged. */
  readonly #foreseen = new Set<string>();

  constructor(
    private readonly ledger: Ledger,
    private readonly gate: Gate,
  ) {
    for (const task of ledger.tasks.values()) if (isCollecting(task)) this.foresee(task);
    ledger.onCommit(() => {
      if (this.#unstored.size === 0) return;
      for (const id of this.#foreseen) if (!ledger.tasks.has(id)) this.#foreseen.delete(id);
      for (const sum of this.#sums.values()) sum.seconds += this.#unstoredUnder(sum.filter);
      this.#unstored.clear();
    });
  }

  foresee({ id }: Task): void {
    this.#foreseen.add(id);
  }

  charge(task: Task): void {
    this.#unstored.set(task.id, task);
  }

  /** Why no further task may start. */
  refusal(spender: Spender, now = Date.now()): QrmiError | undefined {
    for (const quota of quotasOf(this.gate.rules.quotas, spender)) {
      const used = this.#used(quota, spender, now);
      if (used >= quota.seconds) return new QrmiError("quota_exceeded", describeSpent(quota, spender, used, now));
    }
    return undefined;
  }

  require(spender: Spender): void {
    const refusal = this.refusal(spender);
    if (refusal) throw refusal;
  }

  #used({ kind, resource, period }: Quota, { owner, account }: Spender, now: number): number {
    const filter = { since: periodAround(period, now).start, resource, ...(kind === "user" ? { owner } : { account }) };
    const key = JSON.stringify(filter);
    const sum = this.#sums.get(key) ?? { filter, seconds: this.ledger.store.usage([], filter)[0]?.qpu_seconds ?? 0 };
    if (this.#sums.size >= MAX_SUMS) this.#sums.clear();
    this.#sums.set(key, sum);
    const foreseen = [...this.#foreseen].flatMap((id) => this.ledger.tasks.get(id) ?? []);
    return sum.seconds + this.#unstoredUnder(filter) + chargeUnder(filter, foreseen);
  }

  #unstoredUnder(filter: UsageFilter): number {
    // A task that is live again belongs to a commit that was rolled back.
    return chargeUnder(
      filter,
      [...this.#unstored.values()].filter((task) => !this.ledger.tasks.has(task.id)),
    );
  }
}

function chargeUnder({ owner, account, resource }: UsageFilter, tasks: readonly Task[]): number {
  const matches = (task: Task): boolean =>
    (owner ?? task.owner) === task.owner &&
    (account ?? task.account) === task.account &&
    (resource ?? task.resource) === task.resource;
  return tasks.filter(matches).reduce((seconds, task) => seconds + chargeOf(task), 0);
}
