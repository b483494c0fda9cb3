import type { Database, Statement } from "better-sqlite3";

export interface Holding {
  readonly owner: string;
  readonly userName: string;
  readonly bytes: number;
}

/** The bytes of each owner's payloads, results and logs. The schema's triggers keep the sums, in each transaction. */
export class Holdings {
  readonly #ofOwner: Statement;
  readonly #ofTask: Statement;
  readonly #all: Statement;

  constructor(db: Database) {
    this.#ofOwner = db.prepare("SELECT bytes FROM holdings WHERE owner = ?").pluck();
    this.#ofTask = db
      .prepare("SELECT total(coalesce(length(bytes), spooled_bytes)) FROM contents WHERE task = ?")
      .pluck();
    this.#all = db.prepare(`
      SELECT owner, bytes, (SELECT user_name FROM tasks WHERE owner = holdings.owner ORDER BY seq DESC LIMIT 1) AS userName
      FROM holdings WHERE bytes > 0 ORDER BY bytes DESC, owner`);
  }

  of(owner: string): number {
    return (this.#ofOwner.get(owner) as number | undefined) ?? 0;
  }

  ofTask(id: string): number {
    return this.#ofTask.get(id) as number;
  }

  /** The largest first. */
  all(): Holding[] {
    return this.#all.all() as Holding[];
  }
}
