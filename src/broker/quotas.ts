import { QrmiError } from "../core/errors.js";
import { describeSpent, periodAround, type Quota, quotasOf, type Spender } from "../core/quota.js";
import type { SiteRules } from "../core/resource.js";
import { chargeOf, isCollecting, type Task } from "../core/task.js";
import type { Gate } from "./gate.js";
import type { Ledger } from "./ledger.js";
import type { Index } from "./live.js";

/** How much of each quota has been used. A task is charged when it ends, and counts once its usage is known. */
export class Quotas {
  /** Tasks that the commit under way has charged. */
  #charged: Task[] = [];
  /** Made with the first quota, as most sites have none. */
  #queuedBySpender: Index<Task> | undefined;
  /** Those under which every queued task has been checked. */
  #checkedRules: SiteRules | undefined;

  constructor(
    private readonly ledger: Ledger,
    private readonly gate: Gate,
  ) {
    ledger.onCommit(() => {
      this.#charged = [];
      this.#checkedRules = gate.rules;
    });
  }

  /** Call within the commit that ends the task. */
  charge(task: Task & { readonly finishedAt: number }): void {
    this.ledger.store.charges.add(task);
    if (chargeOf(task) > 0) this.#charged.push(task);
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

  /** The queued tasks that new rules or this commit's charges leave no room for. Each was checked as it came. */
  overdrawn(now: number): { tasks: Task[]; refusal: QrmiError }[] {
    if (this.gate.rules.quotas.length === 0) return [];
    const isAnew = this.#checkedRules !== this.gate.rules;
    const charged = [...this.#charged, ...this.#collecting()];
    if (!isAnew && charged.length === 0) return [];
    this.#queuedBySpender ??= this.ledger.tasks.index(
      (task) => task.dispatchedAt === null && JSON.stringify([task.owner, task.userName, task.account, task.resource]),
    );
    const paysWith = ({ owner, account }: Task): boolean =>
      charged.some((each) => each.owner === owner || (account !== null && each.account === account));
    return this.#queuedBySpender.groups().flatMap((tasks) => {
      const refusal = (isAnew || paysWith(tasks[0])) && this.refusal(tasks[0], now);
      return refusal ? [{ tasks: [...tasks], refusal }] : [];
    });
  }

  #used({ kind, resource, period }: Quota, spender: Spender, now: number): number {
    const payerOf = ({ owner, account }: Spender): string | null => (kind === "user" ? owner : account);
    const payer = payerOf(spender) as string;
    const stored = this.ledger.store.charges.since(periodAround(period, now).start, kind, payer, resource);
    return this.#collecting()
      .filter((task) => payerOf(task) === payer && (resource ?? task.resource) === task.resource)
      .reduce((seconds, task) => seconds + chargeOf({ ...task, finishedAt: now }), stored);
  }

  /** The next task starts while a result is fetched, so such a task has to count before its end. */
  #collecting(): Task[] {
    return this.ledger.indexes.allDispatched().filter(isCollecting);
  }
}
