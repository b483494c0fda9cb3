import { join } from "node:path";
import Database from "better-sqlite3";
import type { Drain } from "../core/drain.js";
import { causeOf, QrmiError } from "../core/errors.js";
import type { Keyed } from "../core/key.js";
import type { Lease } from "../core/lease.js";
import type { Lock } from "../core/lock.js";
import type { Task } from "../core/task.js";
import type { Tenancy } from "../core/tenancy.js";
import type { UsageKey, UsageSum } from "../core/usage.js";
import { Charges } from "./charges.js";
import { Contents } from "./contents.js";
import { LogSync } from "./log-sync.js";
import { Logins } from "./logins.js";
import { migrate } from "./migrations.js";
import { type Columns, Table } from "./table.js";
import { sumUsage, type UsageFilter } from "./usage.js";

const TASK_FILTERS = { key: "key", session: "wishes ->> '$.session.id'" };
export type TaskFilter = { readonly [Name in keyof typeof TASK_FILTERS]?: string | null | undefined };

const LEASE_COLUMNS: Columns<Lease> = {
  id: "plain",
  owner: "plain",
  userName: "plain",
  holder: "plain",
  job: "json",
  outsideJob: "plain",
  outsideAccount: "plain",
  label: "plain",
  mode: "plain",
  resources: "json",
  automatic: "boolean",
  holding: "json",
  state: "plain",
  requestedAt: "plain",
  deadline: "plain",
  grantedAt: "plain",
  endedAt: "plain",
  endReason: "plain",
};

const LOCK_COLUMNS: Columns<Lock> = {
  id: "plain",
  lease: "plain",
  holder: "plain",
  resources: "json",
  state: "plain",
  deadline: "plain",
  endReason: "plain",
};

const TASK_COLUMNS: Columns<Task> = {
  id: "plain",
  owner: "plain",
  userName: "plain",
  job: "plain",
  account: "plain",
  lease: "plain",
  tenancy: "plain",
  terms: "json",
  wishes: "json",
  resource: "plain",
  resourceType: "plain",
  simulated: "boolean",
  program: "plain",
  payloadSha256: "plain",
  source: "json",
  key: "plain",
  fingerprint: "plain",
  sameAs: "plain",
  state: "plain",
  submittedAt: "plain",
  dispatchedAt: "plain",
  place: "plain",
  startedAt: "plain",
  finishedAt: "plain",
  interruptions: "plain",
  isSending: "boolean",
  cancelReason: "plain",
  error: "json",
  notices: "json",
  vendorId: "plain",
  calibratedAt: "plain",
  usage: "json",
  needsCleanUp: "boolean",
};

const TENANCY_COLUMNS: Columns<Tenancy> = {
  id: "plain",
  lease: "plain",
  resource: "plain",
  resourceType: "plain",
  hasLogin: "boolean",
  session: "json",
  cutShort: "boolean",
};

const DRAIN_COLUMNS: Columns<Drain> = {
  id: "plain",
  reason: "plain",
  admin: "plain",
  since: "plain",
  isReserved: "boolean",
};

/** How often one rank of a step has made one request, and the id of its last call. */
interface Share {
  readonly id: string;
  readonly call: string;
  readonly round: number;
  readonly usedAt: number;
}

const SHARE_COLUMNS: Columns<Share> = { id: "plain", call: "plain", round: "plain", usedAt: "plain" };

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
  readonly logins: Logins;
  /** Resolves if the disk can no longer be trusted. The service must then stop. */
  readonly failure: Promise<QrmiError>;
  readonly #db: Database.Database;
  readonly #sync: LogSync;
  readonly #atomically: (work: () => void) => void;

  constructor(folder: string) {
    this.#db = openDatabase(join(folder, "state.db"));
    this.leases = new Table(this.#db, "leases", LEASE_COLUMNS, ["id"]);
    this.locks = new Table(this.#db, "locks", LOCK_COLUMNS, ["id", "lease"]);
    this.tasks = new Table(this.#db, "tasks", TASK_COLUMNS, ["id", "lease", "owner", "key", "fingerprint"]);
    this.tenancies = new Table(this.#db, "tenancies", TENANCY_COLUMNS, ["id", "lease"]);
    this.drains = new Table(this.#db, "drains", DRAIN_COLUMNS, ["id"]);
    this.shares = new Table(this.#db, "shares", SHARE_COLUMNS, ["id"]);
    this.charges = new Charges(this.#db);
    this.contents = new Contents(this.#db, join(folder, "spool"));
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

  async close(): Promise<void> {
    await this.#sync.close();
    this.#db.close();
  }
}

function openDatabase(path: string): Database.Database {
  let db: Database.Database | undefined;
  try {
    db = new Database(path);
    migrate(db);
    db.pragma("journal_mode = WAL");
    // This keeps the file sound through a power cut. LogSync adds what keeps the latest commits.
    db.pragma("synchronous = NORMAL");
    // In KiB. The live records are in memory anyway, and the kernel caches the rest.
    db.pragma("cache_size = -2000");
    // The first read makes the log's file.
    db.pragma("user_version");
    return db;
  } catch (error) {
    db?.close();
    throw error instanceof QrmiError ? error : storageError(error, `open ${path}`);
  }
}

export function storageError(cause: unknown, action = "write its state"): QrmiError {
  return new QrmiError("storage_failed", `the service cannot ${action}: ${causeOf(cause)}.`, { cause });
}
