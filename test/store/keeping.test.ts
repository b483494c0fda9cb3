/** Expiry, deletes and the count of stored bytes, on the real broker and store. */
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import Database from "better-sqlite3";
import fc from "fast-check";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { DAY_MS } from "../../src/core/keeping.js";
import { Housekeeper } from "../../src/server/housekeeper.js";
import { AuditLog } from "../../src/store/audit.js";
import { Keys } from "../../src/store/keys.js";
import { MIGRATIONS, migrate } from "../../src/store/migrations.js";
import { runs } from "../fuzz/runs.js";
import { caller } from "../support/broker.js";
import { scratch } from "../support/scratch.js";
import { KeepingRig, LARGE } from "./keeping-rig.js";

function stopClock() {
  vi.useFakeTimers({ toFake: ["Date"], now: Date.UTC(2026, 0, 1) });
  onTestFinished(() => void vi.useRealTimers());
  return (days: number) => vi.setSystemTime(Date.now() + days * DAY_MS);
}

test("results are kept until keep_days is set; then the old ones go, say so, and still count as used", async () => {
  const pass = stopClock();
  await using rig = new KeepingRig();
  await rig.run("old", LARGE, { program: "pulser", payload: LARGE });
  await rig.submit("failed", null);
  rig.backend.running.get("failed").execution.log("the cause\n");
  await rig.backend.finish("failed", new Error("broken"));
  await rig.submit("running", null, { resource: "b" });
  pass(3650);
  await rig.run("new");
  pass(29);
  const accounts = async () => [await rig.store.usage(["user"], {}), rig.store.charges.since(0, "user", "user", null)];
  const before = await accounts();
  expect(await rig.keeping.expire()).toEqual({ tasks: 0, bytes: 0 });
  expect(rig.keeping.of(await rig.task("old"))).toEqual({ bytes: 2 * LARGE.length, expiresAt: null });

  rig.setRules({ keepDays: 30 });
  expect(await rig.keeping.expire()).toEqual({ tasks: 2, bytes: 2 * LARGE.length + 10 });
  await rig.restart();
  rig.setRules({ keepDays: 40 });
  const message = "task old expired on 2036-01-28 at 00:00 UTC, by the site's keep_days=30.";
  const expired = { code: "result_expired", message: expect.stringContaining(message) };
  await expect(rig.result("old")).rejects.toMatchObject(expired);
  await expect(rig.broker.tasks.payload(await rig.task("old"))).rejects.toMatchObject(expired);
  await expect(rig.result("failed")).rejects.toThrow("broken");
  expect(await rig.broker.logs(await rig.task("failed"))).toEqual({ backend: "", vendor: "" });
  expect([rig.spool(), await accounts(), String(await rig.result("new"))]).toEqual([[], before, "new"]);
  expect(rig.keeping.of(await rig.task("new")).expiresAt).toBe(Date.now() + 11 * DAY_MS);
  expect(rig.keeping.of(await rig.task("running"))).toEqual({ bytes: 7, expiresAt: null });
});

test("an id or a key whose result has gone runs nothing again, and nor does one that a twin has answered", async () => {
  await using rig = new KeepingRig();
  const keyed = { key: "k", payload: Buffer.from("same") };
  await rig.run("plain");
  await rig.submit("blocker", null);
  for (const id of ["first", "twin"]) await rig.submit(id, null, keyed);
  for (const id of ["blocker", "first"]) await rig.backend.finish(id);
  expect(String(await rig.result("twin"))).toBe("first");
  expect(await rig.delete("plain", "first")).toEqual({ tasks: 3, bytes: 10 });

  await expect(rig.result("twin")).rejects.toThrow(/task twin was deleted on .* at your request.* with another key/);
  await expect(rig.submit("plain", null)).rejects.toThrow(/already run.* not run again.* another id/);
  for (const id of ["twin", "third"]) {
    await expect(rig.submit(id, null, keyed)).rejects.toThrow(/key "k" has already run.* another key/);
  }
  expect(rig.backend.calls).toEqual(["run plain", "run blocker", "run first"]);
  await rig.submit("anew", null, { ...keyed, key: "k2" });
  expect(rig.running).toEqual(["anew"]);
});

test("a delete takes only the caller's ended tasks, and a vendor's log that comes later is not kept", async () => {
  const pass = stopClock();
  await using rig = new KeepingRig();
  const cleaning = [];
  rig.backend.cleanUp = async (aftermath) => void cleaning.push(aftermath);
  await rig.run("old");
  await rig.run("others", undefined, {}, "other");
  pass(2);
  await rig.run("new");
  await rig.submit("running", null);
  await expect(rig.delete("new", "running")).rejects.toThrow("task running is still running");
  expect(await rig.keeping.deleteOlder(caller("me"), 1.5)).toEqual({ tasks: 1, bytes: 3 });
  await cleaning[0].keepVendorLog("量".repeat(100_000));
  await expect.poll(() => rig.spool()).toEqual([]);
  expect(rig.store.holdings.all()).toEqual([
    { owner: "user", userName: "user", bytes: "new".length + "running".length },
    { owner: "other", userName: "other", bytes: "others".length },
  ]);
});

test("past max_stored_bytes a new payload is refused, but not a result, a repeat or another user", async () => {
  await using rig = new KeepingRig();
  rig.setRules({ limits: { ...rig.broker.gate.rules.limits, max_stored_bytes: 400 * 1024 } });
  const racing = await Promise.allSettled(["t1", "t2"].map((id) => rig.submit(id, null, { payload: LARGE, key: id })));
  expect(racing.map(({ status }) => status).sort()).toEqual(["fulfilled", "rejected"]);
  const [id] = rig.running;
  await rig.backend.finish(id);
  await rig.submit("paid", null);
  await rig.backend.finish("paid", Buffer.concat([LARGE, LARGE]));
  await expect.poll(() => rig.store.holdings.of("user")).toBe(2 * LARGE.length + 2);

  await expect(rig.submit("more", null)).rejects.toMatchObject({
    code: "limit_exceeded",
    limit: "max_stored_bytes",
    message: expect.stringMatching(/you store 600002 bytes.*max_stored_bytes=400K.*qrun delete/),
  });
  expect((await rig.submit("again", null, { payload: LARGE, key: id })).id).toBe(id);
  await rig.run("others", undefined, {}, "other");
  await rig.delete("paid");
  await rig.run("more");
  expect(rig.spool()).toEqual([]);
});

test("in any history, each user's count is the bytes that are stored for them", async () => {
  const content = fc.constantFrom(Buffer.from("x"), randomBytes(5000), LARGE);
  const step = fc.tuple(
    fc.constantFrom("submit", "submit", "submit", "finish", "finish", "log", "cancel", "delete", "expire", "restart"),
    fc.constantFrom("ann", "bob"),
    content,
    fc.constantFrom("sampler", "pulser"),
  );
  const history = fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 30 }), async (steps) => {
    await using rig = new KeepingRig();
    for (const [at, [action, owner, bytes, program]] of steps.entries()) {
      const [user, [running]] = [caller("me", owner), rig.running];
      const [newest] = rig.broker.tasks.list(user, 1, null);
      if (action === "submit")
        await rig.broker.tasks.submit(user, { id: `t${at}`, program, payload: bytes, resource: "a" });
      if (action === "finish" && running) await rig.finish(running, bytes);
      if (action === "log") await rig.backend.running.get(running)?.execution.keepVendorLog(bytes.toString("latin1"));
      if (action === "cancel" && newest) await rig.broker.tasks.cancel(user, newest.id);
      if (action === "delete") await rig.keeping.deleteOlder(user, 0);
      if (action === "expire") await rig.setRules({ keepDays: 1e-12 }).keeping.expire();
      if (action === "restart") await rig.restart();
      await rig.quiet();
      expect(await rig.measured()).toEqual({ ann: rig.store.holdings.of("ann"), bob: rig.store.holdings.of("bob") });
    }
  });
  await fc.assert(history, runs(3));
});

test("a store of schema version 8 is counted, spool and all, and its expiry lets requests in and shrinks it", async () => {
  const folder = scratch();
  const path = join(folder, "state.db");
  const db = new Database(path);
  migrate(db, MIGRATIONS.slice(0, 8));
  db.exec(`
    INSERT INTO leases (id, owner, holder, label, mode, resources, automatic, holding, state, requested_at, ended_at, end_reason)
      VALUES ('l', '', '', '', 'shared', '[]', 0, '[]', 'ended', 0, 1, 'released');
    WITH RECURSIVE numbers (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers LIMIT 1200)
    INSERT INTO tasks (id, owner, lease, resource, resource_type, simulated, program, payload_sha256, state, submitted_at,
        finished_at, interruptions, needs_clean_up)
      SELECT 't' || n, iif(n % 2, 'ann', 'bob'), 'l', 'a', '', 0, 'sampler', '', 'completed', n, n, 0, 0 FROM numbers;
    INSERT INTO contents SELECT id, 'result', iif(id = 't1', NULL, zeroblob(10000)) FROM tasks`);
  db.close();
  KeepingRig.spool(folder, "t1.result", LARGE);
  await using rig = new KeepingRig(folder);
  expect([rig.store.holdings.of("ann"), rig.store.holdings.of("bob")]).toEqual([5_990_000 + LARGE.length, 6_000_000]);
  expect(statSync(path).size).toBeGreaterThan(12e6);

  expect(await rig.keeping.deleteOlder(caller("me", "bob"), 1)).toEqual({ tasks: 600, bytes: 6_000_000 });
  const expiry = rig.setRules({ keepDays: 1 }).keeping.expire();
  await nextTurn();
  expect(rig.store.holdings.of("ann")).toBeGreaterThan(0);
  expect((await expiry).tasks).toBe(600);
  await rig.keeping.tidy();
  expect([rig.store.holdings.all(), rig.spool(), rig.store.leases.get("l").id]).toEqual([[], [], "l"]);
  expect(statSync(path).size).toBeLessThan(1.5e6);
});

test("after 30 days locks, shares and leases with no task are forgotten, and a share still gives no old task", async () => {
  const pass = stopClock();
  await using rig = new KeepingRig();
  const keys = await Keys.open(rig.folder);
  const share = (rank: number) => rig.broker.share(keys, caller("me"), { key: "k", rank, call: `${Math.random()}` });
  const hold = async (token: string, task?: string) => {
    const lease = rig.request(token, "on-demand");
    rig.broker.locks.request(caller(token), { id: token, lease: token });
    rig.broker.locks.release(caller(token), token, token);
    if (task) await rig.run(task, undefined, { lease: token });
    return lease;
  };
  const used = share(0);
  rig.broker.leases.end([await hold("idle"), await hold("used", used)], "released");
  rig.broker.leases.end([await hold("revoked")], "revoked");
  await hold("held");
  pass(29);
  rig.broker.leases.end([await hold("recent")], "released");
  pass(2);
  await rig.keeping.tidy();

  const { leases, locks, shares } = rig.store;
  expect(leases.where("true").map(({ label }) => label)).toEqual(["used", "revoked", "held", "recent"]);
  expect([locks.where("true").map(({ id }) => id), shares.where("true")]).toEqual([["held", "recent"], []]);
  const next = share(0);
  expect([next === used, share(1)]).toEqual([false, next]);
});

test("the embedded service's log is cut while it runs", async () => {
  await using rig = new KeepingRig();
  const path = join(rig.folder, "service.log");
  writeFileSync(path, Buffer.alloc(5 << 20, "line\n"));
  await new Housekeeper(rig.keeping, pino({ level: "silent" }), rig.folder).tick();
  expect([statSync(path).size, statSync(`${path}.old`).size]).toEqual([0, 5 << 20]);
});

test("the audit log goes on through a rotation, and is read across it", async () => {
  const folder = scratch();
  const audit = new AuditLog(folder, (error) => expect.unreachable(String(error)));
  const path = join(folder, "audit.jsonl");
  const users = async () => (await audit.read(9, () => true)).map(({ user }) => user);
  audit.write({ event: "granted", user: "ann", uid: 1 });
  renameSync(path, `${path}.1`);
  expect(await users()).toEqual(["ann"]);
  audit.write({ event: "granted", user: "bob", uid: 2 });
  expect([await users(), JSON.parse(readFileSync(path, "utf8")).user]).toEqual([["ann", "bob"], "bob"]);
  expect(readdirSync(folder).map((name) => statSync(join(folder, name)).mode & 0o777)).toEqual([0o600, 0o600]);
});
