import { join } from "node:path";
import Database from "better-sqlite3";
import { causeOf, QrmiError } from "../core/errors.js";
import type { Lease } from "../core/lease.js";
import type { Lock } from "../core/lock.js";
import type { Task } from "../core/task.js";
import { Contents } from "./contents.js";
import { migrate } from "./migrations.js";
import { type Columns, Table } from "./table.js";

const LEASE_COLUMNS: Columns<Lease> = {
  id: "plain",
  owner: "plain",
  holder: "plain",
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
  lease: "plain",
  resource: "plain",
  resourceType: "plain",
  simulated: "boolean",
  program: "plain",
  payloadSha256: "plain",
  source: "json",
  state: "plain",
  submittedAt: "plain",
  dispatchedAt: "plain",
  startedAt: "plain",
  finishedAt: "plain",
  interruptions: "plain",
  cancelReason: "plain",
  error: "json",
  vendorId: "plain",
  calibratedAt: "plain",
  usage: "json",
  needsCleanUp: "boolean",
};

/** Everything that has to outlive the process. Only the holder of the folder's `claimState` may open it. */
export class Store {
  readonly leases: Table<Lease>;
  readonly locks: Table<Lock>;
  readonly tasks: Table<Task>;
  readonly contents: Contents;
  /** Runs `work` all or nothing, and returns once its changes are on the disk. */
  readonly transaction: (work: () => void) => void;
  readonly #db: Database.Database;

  constructor(folder: string) {
    this.#db = openDatabase(join(folder, "state.db"));
    this.leases = new Table(this.#db, "leases", LEASE_COLUMNS);
    this.locks = new Table(this.#db, "locks", LOCK_COLUMNS);
    this.tasks = new Table(this.#db, "tasks", TASK_COLUMNS);
    this.contents = new Contents(this.#db, join(folder, "spool"));
    this.transaction = this.#db.transaction((work: () => void) => work());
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

  /** Newest first, starting below the task `before`. */
  tasksOf(owner: string, limit: number, before: string | null): Task[] {
    return this.tasks.where(
      "owner = ? AND seq < coalesce((SELECT seq FROM tasks WHERE id = ?), 1 << 62) ORDER BY seq DESC LIMIT ?",
      owner,
      before,
      limit,
    );
  }

  close(): void {
    this.#db.close();
  }
}

function openDatabase(path: string): Database.Database {
  let db: Database.Database | undefined;
  try {
    db = new Database(path);
    migrate(db);
    db.pragma("journal_mode = WAL");
    // In WAL mode only FULL survives a power cut, and a forgotten task would be paid for twice.
    db.pragma("synchronous = FULL");
    return db;
  } catch (error) {
    db?.close();
    throw error instanceof QrmiError ? error : storageError(error, `open ${path}`);
  }
}

export function storageError(cause: unknown, action = "write its state"): QrmiError {
  return new QrmiError("storage_failed", `the service cannot ${action}: ${causeOf(cause)}.`, { cause });
}
