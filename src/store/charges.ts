import type { Database, Statement } from "better-sqlite3";
import { DAY_MS } from "../core/keeping.js";
import type { Quota } from "../core/quota.js";
import { chargeOf, type Task } from "../core/task.js";

/** The QPU seconds of each user and each account, summed by day in UTC, so that a quota's check reads no task. */
export class Charges {
  readonly #add: Statement;
  readonly #sum: Statement;

  constructor(db: Database) {
    this.#add = db.prepare(`
      INSERT INTO charges (kind, payer, day, resource, seconds) VALUES (?, ?, ?, ?, ?)
      ON CONFLICT DO UPDATE SET seconds = seconds + excluded.seconds`);
    const sum = `
      SELECT round(total(seconds), 6) FROM charges
      WHERE kind = ? AND payer = ? AND day >= ? AND resource = coalesce(?, resource)`;
    this.#sum = db.prepare(sum).pluck();
  }

  /** Call once, within the transaction that ends the task. */
  add(task: Task & { readonly finishedAt: number }): void {
    const [day, seconds] = [Math.floor(task.finishedAt / DAY_MS), chargeOf(task)];
    if (seconds === 0) return;
    this.#add.run("user", task.owner, day, task.resource, seconds);
    if (task.account !== null) this.#add.run("account", task.account, day, task.resource, seconds);
  }

  /** `payer` is an owner or an account, `start` is a midnight, and null counts all resources. */
  since(start: number, kind: Quota["kind"], payer: string, resource: string | null): number {
    return this.#sum.get(kind, payer, start / DAY_MS, resource) as number;
  }
}
