import { expect, onTestFinished, test, vi } from "vitest";
import { caller, Rig } from "../support/broker.js";
import { scratch } from "../support/scratch.js";

const stateOf = (rig: Rig, token: string) => rig.broker.leases.find(caller(token), token).state;
const statesOf = (rig: Rig, ...ids: string[]) => Promise.all(ids.map(async (id) => (await rig.task(id)).state));

test("a lease that is let finish takes no new task, outlives its holder and a restart, and ends with its last task", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  rig.request("x", "exclusive");
  await rig.submit("first", "x");
  await rig.submit("second", "x");
  rig.request("y", "exclusive");
  rig.broker.leases.release(caller("x"), "x", { finish: true });
  await expect(rig.submit("late", "x")).rejects.toThrow("was released, and takes no new task");
  rig.broker.dropHolders(["x"], "holder-lost");
  await rig.restart({ a: 1 }, ["x"]);

  await rig.backend.finish("first");
  expect([rig.running, stateOf(rig, "y")]).toEqual([["second"], "waiting"]);
  await rig.backend.finish("second");
  expect(await statesOf(rig, "first", "second")).toEqual(["completed", "completed"]);
  expect([stateOf(rig, "x"), stateOf(rig, "y")]).toEqual(["ended", "held"]);
});

test("with no task, or not yet granted, it ends at once; and a plain release still cancels its tasks", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  for (const token of ["idle", "waiting", "busy"]) rig.request(token, "exclusive");
  for (const token of ["waiting", "idle"]) rig.broker.leases.release(caller(token), token, { finish: true });
  expect(["idle", "waiting", "busy"].map((token) => stateOf(rig, token))).toEqual(["ended", "ended", "held"]);

  await rig.submit("task", "busy");
  rig.broker.leases.release(caller("busy"), "busy", { finish: true });
  rig.broker.leases.release(caller("busy"), "busy");
  await rig.backend.finish("task");
  expect([await statesOf(rig, "task"), stateOf(rig, "busy")]).toEqual([["cancelled"], "ended"]);
});

test("a session's time counts from its first task's start, and then only its own unstarted tasks are cancelled", async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  const pass = (seconds: number) => vi.setSystemTime(Date.now() + seconds * 1000);
  const within = (id: string) => ({ wishes: { session: { id, seconds: 100 } } });
  await using rig = new Rig(scratch(), { a: 1 });
  rig.request("x", "shared");
  await rig.submit("before", "x");
  for (const id of ["one", "two", "three"]) await rig.submit(id, "x", within("s"));
  await rig.submit("other", "x", within("t"));

  pass(1000);
  await rig.backend.finish("before");
  pass(60);
  await rig.backend.finish("one");
  await rig.restart({ a: 1 });
  pass(60);
  await rig.backend.finish("two");
  expect(await statesOf(rig, "one", "two", "three")).toEqual(["completed", "completed", "cancelled"]);
  expect((await rig.task("three")).error.message).toContain("its session has passed its max_time");
  expect(rig.running).toEqual(["other"]);
  const listed = rig.broker.tasks.list(caller("x"), 2, "three", { session: "s" });
  expect(listed.map(({ id }) => id)).toEqual(["two", "one"]);
});

test("a task's own limit on time reaches its backend, with a key too", async () => {
  await using rig = new Rig(scratch(), { a: 3 });
  await rig.submit("free", null);
  await rig.submit("limited", null, { wishes: { maxSeconds: 30 } });
  await rig.submit("keyed", null, { key: "k", wishes: { maxSeconds: 40 } });
  const limits = [...rig.backend.running.values()].map(({ execution }) => execution.secondsLeft());
  expect(limits).toEqual([Number.POSITIVE_INFINITY, 30, 40]);
});
