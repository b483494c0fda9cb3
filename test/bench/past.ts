/** Gives a stopped service a long past, by copying the rows that it has left of a few real tasks. */
import { appendFileSync, closeSync, fsyncSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { CHARGE_STORED_TASKS } from "../../src/store/migrations.js";

const USERS = 20;
const YEAR_MS = 365 * 24 * 3600_000;
/** One result in so many is too large for the database. */
const SPOOLED = 1000;

/** Copy N is of the model N modulo their number. Each has a lease of its own, and a line in the audit log. */
export function addPast(folder: string, count: number) {
  const db = new Database(join(folder, "state.db"));
  for (const setting of ["journal_mode = OFF", "foreign_keys = OFF", "cache_size = -500000", "temp_store = MEMORY"]) {
    db.pragma(setting);
  }
  const [models, owner] = db.prepare("SELECT count(*), owner FROM tasks").raw().get() as [number, string];
  const user = `(n / ${models} % ${USERS})`;
  db.exec(`
    CREATE TEMP TABLE copies AS
    WITH RECURSIVE numbers (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers LIMIT ${count})
    SELECT n, n % ${models} + 1 AS model, lower(hex(randomblob(10))) AS new_id, ${user} AS user,
      iif(${user} = 0, '${owner}', 'uid:' || (70000 + ${user})) AS new_owner,
      CAST((n - ${count}) * ${YEAR_MS / count} AS INTEGER) AS shift
    FROM numbers`);

  const copy = (table: string, source: string, changes: Record<string, string>) => {
    const names = (db.pragma(`table_info(${table})`) as { name: string }[]).map(({ name }) => name);
    const columns = names.filter((name) => name !== "seq");
    const values = columns.map(
      (name) => changes[name] ?? (/(?<!calibrated)_at$/.test(name) ? `${name} + shift` : name),
    );
    db.exec(`CREATE TEMP TABLE models AS ${source}`);
    db.exec(`INSERT INTO ${table} (${columns}) SELECT ${values} FROM copies CROSS JOIN models ON of = model`);
    db.exec("DROP TABLE models");
  };
  const whose = { owner: "new_owner", user_name: "iif(user = 0, user_name, 'user' || user)" };
  const lease = "'task-' || new_id";
  copy("leases", "SELECT tasks.seq AS of, leases.* FROM tasks JOIN leases ON leases.id = lease", {
    ...whose,
    id: lease,
  });
  copy("tasks", "SELECT seq AS of, * FROM tasks", {
    ...whose,
    id: "new_id",
    lease,
    key: "key || '-' || n",
    // Half of the users run Slurm jobs, of a hundred tasks each.
    job: `iif(user % 2, CAST(n / ${100 * USERS} * ${USERS} + user AS TEXT), NULL)`,
    account: "iif(user % 2, 'account' || (user % 3), NULL)",
  });
  copy("contents", "SELECT seq AS of, contents.* FROM tasks JOIN contents ON task = id", {
    task: "new_id",
    bytes: `iif(kind = 'result' AND n % ${SPOOLED} = 1, NULL, bytes)`,
  });
  for (const id of db.prepare(`SELECT new_id FROM copies WHERE n % ${SPOOLED} = 1`).pluck().iterate()) {
    writeFileSync(join(folder, "spool", `${id}.result`), "");
  }
  db.exec(`DELETE FROM charges; ${CHARGE_STORED_TASKS}`);
  db.close();

  const audit = join(folder, "audit.jsonl");
  const lines = `${readFileSync(audit, "utf8").split("\n")[0]}\n`.repeat(Math.min(count, 10_000));
  for (let written = 0; written < count; written += 10_000) appendFileSync(audit, lines);
  // Otherwise the service's first sync would pay for all of this.
  for (const path of [join(folder, "state.db"), audit]) {
    const file = openSync(path, "r");
    fsyncSync(file);
    closeSync(file);
  }
}
