import { expect, onTestFinished, test, vi } from "vitest";
import { Rig } from "../support/broker.js";
import { eventually, scratch } from "../support/scratch.js";

/** Until the returned function is called. */
function fillDisk(rig: Rig) {
  const full = vi.spyOn(rig.store, "transaction").mockImplementation(() => {
    throw new Error("database or disk is full");
  });
  return () => full.mockRestore();
}

test("a vendor's id that a full disk has kept out is stored once there is room, and the task's start is not forgotten", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  await rig.submit("task", null);
  const { startedAt } = await rig.task("task");
  const free = fillDisk(rig);
  await rig.backend.running.get("task").execution.accepted("theirs");
  free();
  await eventually(() => rig.store.tasks.get("task").vendorId === "theirs");
  await rig.backend.finish("task");
  expect(await rig.task("task")).toMatchObject({ state: "completed", startedAt });
});

test("a task waits for room before it is sent to a vendor that cannot be asked for it", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  await rig.submit("task", null);
  const free = fillDisk(rig);
  const sending = rig.backend.running.get("task").execution.sending(true);
  await eventually(() => rig.broker.progress("task", "task").startsWith("waiting for room on the service's disk"));
  free();
  await sending;
  expect(rig.store.tasks.get("task").isSending).toBe(true);
});

test("a vendor's answer that comes during the stop is stored, and sets no timer that would keep the service alive", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  await rig.submit("task", null);
  const { execution } = rig.backend.running.get("task");
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  rig.request("waiter", "exclusive", ["a"], { timeoutMs: 3600_000 });
  expect(vi.getTimerCount()).toBe(1);
  await rig.broker.close();
  await execution.accepted("theirs");
  expect([rig.store.tasks.get("task").vendorId, vi.getTimerCount()]).toEqual(["theirs", 0]);
});
