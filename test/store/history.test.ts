/** What keeps a long past from slowing the service. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import Database from "better-sqlite3";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { chargeOf } from "../../src/core/task.js";
import { linesBackwards } from "../../src/store/lines-backwards.js";
import { MIGRATIONS, migrate } from "../../src/store/migrations.js";
import { Store } from "../../src/store/store.js";
import { caller, Rig } from "../support/broker.js";
import { scratch } from "../support/scratch.js";

const DAY_MS = 24 * 3600_000;

test("no query walks the finished tasks, their leases or their contents", async () => {
  const prepare = vi.spyOn(Database.prototype, "prepare");
  onTestFinished(() => prepare.mockRestore());
  await using rig = new Rig(scratch(), { a: 1 });
  await rig.submit("t1", null, { key: "k" });
  for (const key of [null, "k"]) {
    for (const session of [null, "s"]) rig.broker.tasks.list(caller("me"), 10, "t1", { key, session });
  }
  for (const table of ["leases", "locks", "tenancies", "shares"]) rig.store[table].get("none");
  rig.store.hasOpenTasks("none");
  await rig.store.usage(["account", "job"], { job: "12", user: "me" });

  const db = prepare.mock.contexts[0];
  const queries = prepare.mock.calls.map(([sql]) => sql).filter((sql) => !/^PRAGMA|sqlite_schema/.test(sql));
  const steps = queries.flatMap((sql) => {
    const unbound = sql.replace(/:[a-z]\w+/g, "?");
    const plan = db.prepare(`EXPLAIN QUERY PLAN ${unbound}`).all(...(unbound.match(/\?/g)?.map(() => "x") ?? []));
    return plan.map(({ detail }) => detail).filter((step) => /^(SCAN|SEARCH) /.test(step));
  });
  const bounded = [
    /^SCAN (drains|tenancies|holdings|CONSTANT ROW|\w+ USING INDEX (live_leases|live_locks|open_tasks))$/,
    /^SEARCH .* \((id|task|tenancy)=\?/,
    /^SEARCH (tasks|twin) .* \(owner=\? AND (key|<expr>)=\?/,
    /^SEARCH tasks USING INDEX kept_tasks /,
    /^SEARCH holdings .* \(owner=\?/,
    /^SEARCH tasks .* \(finished_at>\?/,
    /^SEARCH charges .* \(kind=\? AND payer=\? AND day>\?\)/,
  ];
  for (const pattern of bounded) expect(steps).toContainEqual(expect.stringMatching(pattern));
  // An owner's newest task, for their name; a slice of a delete by age; a page of the list with no filter.
  expect(steps.filter((step) => !bounded.some((pattern) => pattern.test(step)))).toEqual([
    "SEARCH tasks USING INDEX tasks_by_owner (owner=?)",
    "SEARCH tasks USING INDEX tasks_by_owner (owner=? AND seq>?)",
    "SEARCH tasks USING INDEX tasks_by_owner (owner=? AND seq<?)",
  ]);
});

/** A store of schema version 7 with tasks of three users over ten days, many of which ended in the same millisecond. */
function storeWithPast(count: number) {
  const folder = scratch();
  const db = new Database(join(folder, "state.db"));
  migrate(db, MIGRATIONS.slice(0, 7));
  db.exec(`
    INSERT INTO leases (id, owner, holder, label, mode, resources, automatic, holding, state, requested_at)
      VALUES ('l', '', '', '', 'shared', '[]', 0, '[]', 'ended', 0);
    WITH RECURSIVE numbers (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers LIMIT ${count}),
      ends AS (SELECT n, iif(n % 2, n * 7919 % 1000, 500) * ${DAY_MS / 100} AS at FROM numbers)
    INSERT INTO tasks (id, owner, user_name, job, account, lease, resource, resource_type, simulated, program,
        payload_sha256, state, submitted_at, started_at, finished_at, interruptions, usage, needs_clean_up)
      SELECT n, 'uid:' || (n % 3), 'user' || (n % 3), nullif(n % 11, 0), iif(n % 5, 'chem', NULL), 'l', iif(n % 7, 'a', 'b'),
        '', 0, 'sampler', '', 'completed', at - 3000, iif(n % 13, at - 500, NULL), at, 0,
        iif(n % 4, json_object('seconds', n % 9 * 0.25, 'shots', 10), NULL), 0
      FROM ends`);
  db.close();
  const store = new Store(folder);
  onTestFinished(() => store.close());
  return { store, tasks: store.tasks.where("true") };
}

const charged = (tasks) => tasks.reduce((seconds, task) => seconds + chargeOf(task), 0);

test("the daily sums have the tasks from before their migration, and those since", () => {
  const { store, tasks } = storeWithPast(300);
  const check = (times: number) => {
    for (const start of [0, 5 * DAY_MS, 6 * DAY_MS]) {
      const since = tasks.filter(({ finishedAt }) => finishedAt >= start);
      const ofUser = since.filter(({ owner }) => owner === "uid:1");
      const ofAccount = since.filter(({ account, resource }) => account === "chem" && resource === "b");
      expect(store.charges.since(start, "user", "uid:1", null)).toBe(times * charged(ofUser));
      expect(store.charges.since(start, "account", "chem", "b")).toBe(times * charged(ofAccount));
    }
  };
  check(1);
  store.transaction(() => {
    for (const task of tasks) store.charges.add(task);
  });
  check(2);
});

test("a long usage report counts each task once, and lets other work in", async () => {
  const { store, tasks } = storeWithPast(6000);
  for (const [since, until] of [[], [DAY_MS, 5 * DAY_MS], [5 * DAY_MS, 9 * DAY_MS]]) {
    const within = tasks.filter(({ finishedAt }) => finishedAt >= (since ?? 0) && finishedAt < (until ?? Infinity));
    const jobs = [null, ...Array.from({ length: 10 }, (_, index) => String(index + 1))];
    const expected = jobs.flatMap((job) =>
      ["a", "b"].map((resource) => {
        const own = within.filter((task) => task.job === job && task.resource === resource);
        return { job, resource, tasks: own.length, qpu_seconds: charged(own) };
      }),
    );
    expect(await store.usage(["job", "resource"], { since, until })).toMatchObject(expected);
  }
  expect(await Promise.race([store.usage([], {}).then(() => "report"), nextTurn("other")])).toBe("other");
  expect(await store.usage([], { user: "nobody" })).toEqual([
    { tasks: 0, qpu_seconds: 0, shots: 0, waiting_seconds: 0 },
  ]);
});

test("a file's lines come backwards, wherever the blocks cut them", async () => {
  const path = join(scratch(), "lines");
  const texts = fc.string({ unit: fc.constantFrom("a", "é", "量", "\n"), maxLength: 30, size: "max" });
  const property = fc.asyncProperty(texts, fc.integer({ min: 1, max: 12 }), async (text, blockBytes) => {
    writeFileSync(path, text);
    const lines = [];
    for await (const some of linesBackwards(path, blockBytes)) lines.push(...some);
    expect(lines).toEqual(text.split("\n").reverse());
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});
