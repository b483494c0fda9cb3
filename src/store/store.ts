import { join } from "node:path";
import type Database from "better-sqlite3";
import type { Drain } from "../core/drain.js";
import type { QrmiError } from "../core/errors.js";
import type { Keyed } from "../core/key.js";
import type { Lease } from "../core/lease.js";
import type { Lock } from "../core/lock.js";
import type { Task } from "../core/task.js";
import type { Tenancy } from "../core/tenancy.js";
import type { UsageKey, UsageSum } from "../core/usage.js";
import { Charges } from "./charges.js";
import {
  DRAIN_COLUMNS,
  LEASE_COLUMNS,
  LOCK_COLUMNS,
  SHARE_COLUMNS,
  type Share,
  TASK_COLUMNS,
  TENANCY_COLUMNS,
} from "./columns.js";
import { Contents } from "./contents.js";
import { DATABASE, openDatabase, SPOOL, storageError } from "./database.js";
import { Holdings } from "./holdings.js";
import { LogSync } from "./log-sync.js";
import { Logins } from "./logins.js";
import { Removals } from "./removals.js";
import { Reserve } from "./reserve.js";
import { Table } from "./table.js";
import { sumUsage, type UsageFilter } from "./usage.js";

const TASK_FILTERS = { key: "key", session: "wishes ->> '$.session.id'" };
export type TaskFilter = { readonly [Name in keyof typeof TASK_FILTERS]?: string | null | undefined };

/** Everything that has to outlive the process. Only the holder of the folder's `claimState` may open it. */
export class Store {
  readonly leases: Table<Lease>;
  readonly locks: Table<Lock>;
  readonly tasks: Table<Task>;
  readonly tenancies: Table<Tenancy>;
  readonly drains: Table<Drain>;
  readonly shares: Table<Share>;
  readonly charges: Charges;
  readonly contents: Contents;
  readonly holdings: Holdings;
  readonly removals: Removals;
  readonly reserve: Reserve;
  readonly logins: Logins;
  /** Resolves if the disk can no longer be trusted. The service must then stop. */
  readonly failure: Promise<QrmiError>;
  readonly #db: Database.Database;
  readonly #sync: LogSync;
  readonly #atomically: (work: () => void) => void;
  readonly #closed = new AbortController();

  constructor(readonly folder: string) {
    this.#db = openDatabase(folder);
    this.leases = new Table(this.#db, "leases", LEASE_COLUMNS, ["id"]);
    this.locks = new Table(this.#db, "locks", LOCK_COLUMNS, ["id", "lease"]);
    this.tasks = new Table(this.#db, "tasks", TASK_COLUMNS, ["id", "lease", "owner", "key", "fingerprint"]);
    this.tenancies = new Table(this.#db, "tenancies", TENANCY_COLUMNS, ["id", "lease"]);
    this.drains = new Table(this.#db, "drains", DRAIN_COLUMNS, ["id"]);
    this.shares = new Table(this.#db, "shares", SHARE_COLUMNS, ["id"]);
    this.charges = new Charges(this.#db);
    try {
      this.contents = new Contents(this.#db, join(folder, SPOOL));
    } catch (error) {
      this.#db.close();
      throw storageError(error, `open ${join(folder, DATABASE)} and its spool`);
    }
    this.holdings = new Holdings(this.#db);
    this.reserve = new Reserve(folder);
    this.removals = new Removals(this.#db, this, this.#closed.signal);
    this.logins = new Logins(join(folder, "logins"), (id) => this.tenancies.get(id) !== undefined);
    this.#atomically = this.#db.transaction((work: () => void) => work());
    this.#sync = new LogSync(`${this.#db.name}-wal`);
    this.failure = this.#sync.failure.then(storageError);
    // An earlier process may have died between a commit and its sync.
    this.#sync.request();
  }

  /** Runs `work` all or nothing. Its changes survive this process at once, and a power cut when `durable` says so. */
  transaction(work: () => void): void {
    this.#atomically(work);
    this.#sync.request();
  }

  /** Resolves when all changes so far are on the disk. No client or vendor may hear of one before that. */
  durable(): Promise<void> {
    return this.#sync.reached();
  }

  /** Commits a write that changes nothing, and throws if that cannot be done. */
  probe(): void {
    this.transaction(() => this.#db.pragma(`user_version = ${this.#db.pragma("user_version", { simple: true })}`));
  }

  liveLeases(): Lease[] {
    return this.leases.where("state != 'ended' ORDER BY seq");
  }

  liveLocks(): Lock[] {
    return this.locks.where("state != 'ended' ORDER BY seq");
  }

  /** Tasks that are unfinished, or whose traces at the vendor are still to be deleted. */
  openTasks(): Task[] {
    return this.tasks.where("finished_at IS NULL OR needs_clean_up ORDER BY seq");
  }

  hasOpenTasks(tenancy: string): boolean {
    return this.tasks.where("tenancy = ? AND (finished_at IS NULL OR needs_clean_up) LIMIT 1", tenancy).length > 0;
  }

  /** Newest first, starting below the task `before`. */
  tasksOf(owner: string, limit: number, before: string | null, filter: TaskFilter = {}): Task[] {
    const given = (["key", "session"] as const).filter((name) => filter[name] != null);
    const conditions = given.map((name) => `${TASK_FILTERS[name]} = ? AND `).join("");
    // With "+seq", SQLite goes by the filter's index, and not through all of the owner's tasks.
    const seq = given.length > 0 ? "+seq" : "seq";
    const below = `${seq} < coalesce((SELECT seq FROM tasks WHERE id = ?), 1 << 62)`;
    const clause = `owner = ? AND ${conditions}${below} ORDER BY ${seq} DESC LIMIT ?`;
    return this.tasks.where(clause, owner, ...given.map((name) => filter[name]), before, limit);
  }

  tasksWithKey({ owner, key, fingerprint }: Keyed): Task[] {
    return this.tasks.where("owner = ? AND key = ? AND fingerprint = ?", owner, key, fingerprint);
  }

  /** Any one of its owner's tasks that has completed under this key. */
  completedWithKey({ owner, key }: Keyed): Task | undefined {
    return this.tasks.where("owner = ? AND key = ? AND state = 'completed' LIMIT 1", owner, key)[0];
  }

  usage(by: readonly UsageKey[], filter: UsageFilter): Promise<UsageSum[]> {
    return sumUsage(this.#db, by, filter);
  }

  get isClosed(): boolean {
    return this.#closed.signal.aborted;
  }

  async close(): Promise<void> {
    this.#closed.abort();
    await this.#sync.close();
    this.#db.close();
  }
}
