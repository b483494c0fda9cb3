import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { expect, test } from "vitest";
import { claimState } from "../../src/store/claim.js";
import { MIGRATIONS, migrate } from "../../src/store/migrations.js";
import { Store } from "../../src/store/store.js";
import { UnusableState } from "../../src/store/unusable.js";
import { Rig } from "../support/broker.js";
import { scratch } from "../support/scratch.js";

test("migrations run from the stored version on, all or not at all", () => {
  const db = new Database(":memory:");
  const steps = ["CREATE TABLE t (x); INSERT INTO t VALUES (1)", "ALTER TABLE t ADD y DEFAULT 2"];
  migrate(db, steps.slice(0, 1));
  expect(() => migrate(db, [...steps, "not SQL"])).toThrow("syntax error");
  expect([db.pragma("user_version", { simple: true }), db.prepare("SELECT * FROM t").get()]).toEqual([1, { x: 1 }]);
  migrate(db, steps);
  expect([db.pragma("user_version", { simple: true }), db.prepare("SELECT * FROM t").get()]).toEqual([
    2,
    { x: 1, y: 2 },
  ]);
});

test.each([
  [
    "a newer release's",
    (path) => migrate(new Database(path), [...MIGRATIONS, "CREATE TABLE later (x)"]),
    "Upgrade QRMI",
  ],
  ["another program's", (path) => new Database(path).exec("CREATE TABLE theirs (x)"), "belongs to another program"],
  ["a damaged", (path) => writeFileSync(path, "x".repeat(5000)), "file is not a database"],
])("%s database is refused and left as it is", (_, make, message) => {
  const folder = scratch();
  const path = join(folder, "state.db");
  make(path);
  const before = readFileSync(path);
  expect(() => new Store(folder)).toThrow(message);
  expect(() => new Store(folder)).toThrow(UnusableState);
  expect(readFileSync(path).equals(before)).toBe(true);
});

test("at start, spool files that no task owns are removed and the others kept", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  await rig.submit("kept", null, { payload: Buffer.alloc(1 << 20) });
  writeFileSync(join(rig.folder, "spool", "orphan.payload"), "");
  await rig.restart({ a: 1 });
  expect(readdirSync(join(rig.folder, "spool"))).toEqual(["kept.payload"]);
});

test("a state folder has one service at a time", () => {
  const folder = scratch();
  const claim = claimState(folder);
  expect(() => claimState(folder)).toThrow("another service is using");
  claim.release();
  claimState(folder).release();
});

test("a store of schema version 1 opens with its tasks and results", async () => {
  const folder = scratch();
  const db = new Database(join(folder, "state.db"));
  migrate(db, MIGRATIONS.slice(0, 1));
  db.exec(`
    INSERT INTO leases VALUES (1, 'l', 'user', 'h', '', 'on-demand', '["a"]', 1, '[]', 'ended', 1, NULL, 1, 2, 'released');
    INSERT INTO tasks VALUES
      (1, 'old', 'user', 'l', 'a', 'simulator', 1, 'sampler', '', NULL, 'completed', 1, 1, 1, 2, 0, NULL, NULL, NULL, NULL, NULL, 0);
    INSERT INTO contents VALUES ('old', 'result', CAST('counts' AS BLOB));
  `);
  db.close();
  await using rig = new Rig(folder, { a: 1 });
  const task = await rig.task("old");
  expect(task).toMatchObject({ state: "completed", tenancy: null, notices: [] });
  expect([task.wishes, rig.store.leases.get("l").outsideAccount]).toEqual([{}, null]);
  expect(String(await rig.broker.tasks.result(task))).toBe("counts");
});
