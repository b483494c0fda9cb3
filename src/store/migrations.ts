import type { Database } from "better-sqlite3";
import { UnusableState } from "./unusable.js";

/** "QRMI" in ASCII, kept in the file's header. */
const APPLICATION_ID = 0x51524d49;

/** Part of a released entry. The sum is `chargeOf` in SQL. */
export const CHARGE_STORED_TASKS = `
  WITH sums AS MATERIALIZED (
    SELECT owner, account, finished_at / 86400000 AS day, resource,
      total(coalesce(usage ->> 'seconds', max(finished_at - started_at, 0) / 1000.0)) AS seconds
    FROM tasks NOT INDEXED WHERE finished_at IS NOT NULL GROUP BY 1, 2, 3, 4
  )
  INSERT INTO charges
    SELECT 'user', owner, day, resource, total(seconds) FROM sums GROUP BY 2, 3, 4
    UNION ALL
    SELECT 'account', account, day, resource, total(seconds) FROM sums WHERE account IS NOT NULL GROUP BY 2, 3, 4;`;

/** Entry N takes the schema from version N to N + 1. A released entry never changes: append another. */
export const MIGRATIONS: readonly string[] = [
  `
  CREATE TABLE leases (
    seq INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    holder TEXT NOT NULL,
    label TEXT NOT NULL,
    mode TEXT NOT NULL,
    resources TEXT NOT NULL,
    automatic INTEGER NOT NULL,
    holding TEXT NOT NULL,
    state TEXT NOT NULL,
    requested_at INTEGER NOT NULL,
    deadline INTEGER,
    granted_at INTEGER,
    ended_at INTEGER,
    end_reason TEXT
  ) STRICT;
  CREATE INDEX live_leases ON leases (seq) WHERE state != 'ended';

  CREATE TABLE locks (
    seq INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    lease TEXT NOT NULL REFERENCES leases (id),
    holder TEXT NOT NULL,
    resources TEXT NOT NULL,
    state TEXT NOT NULL,
    deadline INTEGER,
    end_reason TEXT
  ) STRICT;
  CREATE INDEX live_locks ON locks (seq) WHERE state != 'ended';

  CREATE TABLE tasks (
    seq INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    lease TEXT NOT NULL REFERENCES leases (id),
    resource TEXT NOT NULL,
    resource_type TEXT NOT NULL,
    simulated INTEGER NOT NULL,
    program TEXT NOT NULL,
    payload_sha256 TEXT NOT NULL,
    source TEXT,
    state TEXT NOT NULL,
    submitted_at INTEGER NOT NULL,
    dispatched_at INTEGER,
    started_at INTEGER,
    finished_at INTEGER,
    interruptions INTEGER NOT NULL,
    cancel_reason TEXT,
    error TEXT,
    vendor_id TEXT,
    calibrated_at TEXT,
    usage TEXT,
    needs_clean_up INTEGER NOT NULL
  ) STRICT;
  CREATE INDEX open_tasks ON tasks (seq) WHERE finished_at IS NULL OR needs_clean_up;
  CREATE INDEX tasks_by_owner ON tasks (owner, seq);

  -- A task's payload, result and log. Where "bytes" is NULL they are in the spool, in the file TASK.KIND.
  CREATE TABLE contents (
    task TEXT NOT NULL REFERENCES tasks (id) DEFERRABLE INITIALLY DEFERRED,
    kind TEXT NOT NULL,
    bytes BLOB,
    PRIMARY KEY (task, kind)
  ) STRICT;
  `,
  `
  CREATE TABLE tenancies (
    id TEXT NOT NULL PRIMARY KEY,
    lease TEXT NOT NULL REFERENCES leases (id),
    resource TEXT NOT NULL,
    resource_type TEXT NOT NULL,
    has_login INTEGER NOT NULL,
    session TEXT,
    cut_short INTEGER NOT NULL
  ) STRICT;
  ALTER TABLE tasks ADD COLUMN tenancy TEXT;
  ALTER TABLE tasks ADD COLUMN terms TEXT NOT NULL DEFAULT '{}';
  ALTER TABLE tasks ADD COLUMN place TEXT;
  ALTER TABLE tasks ADD COLUMN notices TEXT NOT NULL DEFAULT '[]';
  `,
  `
  ALTER TABLE leases ADD COLUMN user_name TEXT NOT NULL DEFAULT '';
  ALTER TABLE leases ADD COLUMN job TEXT;
  ALTER TABLE tasks ADD COLUMN user_name TEXT NOT NULL DEFAULT '';
  ALTER TABLE tasks ADD COLUMN job TEXT;
  ALTER TABLE tasks ADD COLUMN account TEXT;
  UPDATE leases SET user_name = replace(owner, 'uid:', '');
  UPDATE tasks SET user_name = replace(owner, 'uid:', '');
  CREATE INDEX tasks_by_end ON tasks (finished_at) WHERE finished_at IS NOT NULL;

  CREATE TABLE drains (
    id TEXT NOT NULL PRIMARY KEY,
    reason TEXT NOT NULL,
    admin TEXT NOT NULL,
    since INTEGER NOT NULL,
    is_reserved INTEGER NOT NULL
  ) STRICT;

  CREATE TABLE shares (
    id TEXT NOT NULL PRIMARY KEY,
    call TEXT NOT NULL,
    round INTEGER NOT NULL,
    used_at INTEGER NOT NULL
  ) STRICT;
  `,
  `
  ALTER TABLE tasks ADD COLUMN key TEXT;
  ALTER TABLE tasks ADD COLUMN fingerprint TEXT;
  ALTER TABLE tasks ADD COLUMN same_as TEXT;
  CREATE INDEX tasks_by_key ON tasks (owner, key, fingerprint) WHERE key IS NOT NULL;
  `,
  `
  ALTER TABLE leases ADD COLUMN outside_job TEXT;
  `,
  `
  ALTER TABLE leases ADD COLUMN outside_account TEXT;
  ALTER TABLE tasks ADD COLUMN wishes TEXT NOT NULL DEFAULT '{}';
  CREATE INDEX tasks_by_session ON tasks (owner, wishes ->> '$.session.id') WHERE wishes ->> '$.session.id' IS NOT NULL;
  `,
  `
  ALTER TABLE tasks ADD COLUMN is_sending INTEGER NOT NULL DEFAULT 0;
  `,
  `
  CREATE INDEX open_tasks_by_tenancy ON tasks (tenancy)
    WHERE tenancy IS NOT NULL AND (finished_at IS NULL OR needs_clean_up);

  -- "day" counts from 1970, in UTC.
  CREATE TABLE charges (
    kind TEXT NOT NULL,
    payer TEXT NOT NULL,
    day INTEGER NOT NULL,
    resource TEXT NOT NULL,
    seconds REAL NOT NULL,
    PRIMARY KEY (kind, payer, day, resource)
  ) STRICT, WITHOUT ROWID;
  ${CHARGE_STORED_TASKS}
  `,
  `
  -- When the task's contents were deleted, and the setting by which they expired: NULL if their owner asked.
  ALTER TABLE tasks ADD COLUMN removed_at INTEGER;
  ALTER TABLE tasks ADD COLUMN keep_days REAL;
  CREATE INDEX kept_tasks ON tasks (finished_at) WHERE finished_at IS NOT NULL AND removed_at IS NULL;

  ALTER TABLE leases ADD COLUMN has_tasks INTEGER NOT NULL DEFAULT 0;
  UPDATE leases SET has_tasks = 1 WHERE NOT automatic AND id IN (SELECT lease FROM tasks);
  CREATE INDEX unused_leases ON leases (ended_at) WHERE ended_at IS NOT NULL AND NOT automatic AND NOT has_tasks;

  -- For the files that are in the spool already, the service fills this in as it starts.
  ALTER TABLE contents ADD COLUMN spooled_bytes INTEGER;
  CREATE TABLE holdings (owner TEXT NOT NULL PRIMARY KEY, bytes INTEGER NOT NULL) STRICT, WITHOUT ROWID;
  INSERT INTO holdings
    SELECT owner, coalesce(sum(length(bytes)), 0) FROM tasks LEFT JOIN contents ON task = id GROUP BY owner;

  -- A payload is stored before its task, and counts once that is.
  CREATE TRIGGER task_added AFTER INSERT ON tasks BEGIN
    INSERT INTO holdings
      SELECT new.owner, coalesce(sum(coalesce(length(bytes), spooled_bytes)), 0) FROM contents WHERE task = new.id
      ON CONFLICT DO UPDATE SET bytes = bytes + excluded.bytes;
    UPDATE leases SET has_tasks = 1 WHERE id = new.lease AND NOT automatic AND NOT has_tasks;
  END;
  CREATE TRIGGER content_added AFTER INSERT ON contents BEGIN
    UPDATE holdings SET bytes = bytes + coalesce(length(new.bytes), new.spooled_bytes, 0)
      WHERE owner = (SELECT owner FROM tasks WHERE id = new.task);
  END;
  CREATE TRIGGER content_changed AFTER UPDATE ON contents BEGIN
    UPDATE holdings
      SET bytes = bytes + coalesce(length(new.bytes), new.spooled_bytes, 0) - coalesce(length(old.bytes), old.spooled_bytes, 0)
      WHERE owner = (SELECT owner FROM tasks WHERE id = new.task);
  END;
  CREATE TRIGGER content_deleted AFTER DELETE ON contents BEGIN
    UPDATE holdings SET bytes = bytes - coalesce(length(old.bytes), old.spooled_bytes, 0)
      WHERE owner = (SELECT owner FROM tasks WHERE id = old.task);
  END;
  `,
];

/** Throws for a database that is not ours, or is too new. */
export function schemaVersion(db: Database, migrations: readonly string[] = MIGRATIONS): number {
  const version = db.pragma("user_version", { simple: true }) as number;
  const isEmpty = db.prepare("SELECT 1 FROM sqlite_schema").get() === undefined;
  if (!isEmpty && db.pragma("application_id", { simple: true }) !== APPLICATION_ID) {
    throw new UnusableState(`${db.name} belongs to another program. Choose another state folder.`);
  }
  if (version > migrations.length) {
    throw new UnusableState(
      `${db.name} has schema version ${version}, and this release reads up to ${migrations.length}. Upgrade QRMI.`,
    );
  }
  return version;
}

/** Brings a database to the newest schema, all at once or not at all. One that we cannot read is left untouched. */
export function migrate(db: Database, migrations: readonly string[] = MIGRATIONS): void {
  const version = schemaVersion(db, migrations);
  if (version === migrations.length) return;
  db.transaction(() => {
    for (const step of migrations.slice(version)) db.exec(step);
    db.pragma(`application_id = ${APPLICATION_ID}`);
    db.pragma(`user_version = ${migrations.length}`);
  })();
}
