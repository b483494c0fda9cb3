/** Quotas, drains and jobs' leases, on the real store. The scripted backend charges a second for each task. */
import { expect, test, vi } from "vitest";
import { caller, Rig } from "../support/broker.js";
import { eventually, scratch } from "../support/scratch.js";

const withQuota = (rig, seconds) => {
  const quotas = [{ kind: "user", name: "*", resource: null, seconds, period: "all" }];
  rig.broker.gate.rules = { ...rig.broker.gate.rules, quotas };
};
const job = (startedAt) => ({ id: "7", run: "0", account: null, licenses: {}, startedAt, endsAt: null });
const stateOf = (rig, token) => rig.broker.leases.find(caller(token), token).state;

test("tasks that were queued within a quota fail once it is used up, and a restart forgets nothing", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  withQuota(rig, 2);
  for (const id of ["t1", "t2", "t3", "t4"]) await rig.submit(id, null);
  await rig.backend.finish("t1");
  await rig.backend.finish("t2");
  expect(rig.backend.calls).toEqual(["run t1", "run t2"]);
  const message = "user has used 2 of a quota of 2 QPU seconds. Ask your admin for more.";
  for (const id of ["t3", "t4"]) expect((await rig.task(id)).error).toEqual({ code: "quota_exceeded", message });
  expect(rig.broker.isIdle()).toBe(true);

  await rig.restart({ a: 1 });
  withQuota(rig, 2);
  await expect(rig.submit("t5", null)).rejects.toThrow(message);
  expect(() => rig.request("lease", "shared")).toThrow(message);
  await rig.broker.tasks.submit(caller("h", "other"), { id: "t6", program: "sampler", payload: Buffer.from("x") });
});

test("a task counts against a quota while its result is fetched, and only once after that", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  withQuota(rig, 2);
  for (const id of ["t1", "t2", "t3"]) await rig.submit(id, null);
  await rig.backend.running.get("t1").execution.completed(1);
  await rig.backend.finish("t1");
  expect(rig.running).toEqual(["t2"]);
  await rig.backend.running.get("t2").execution.completed(1);
  expect((await rig.task("t3")).error?.message).toContain("has used 2 of a quota of 2");
});

test("where the vendor gives no seconds, a task whose result is fetched counts with the time that it ran", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  withQuota(rig, 60);
  rig.backend.sendAhead = () => {};
  rig.backend.cleanUp = async () => {};
  const verdicts = [];
  rig.onVerdict = ({ event }) => verdicts.push(event);
  for (const id of ["t1", "t2"]) await rig.submit(id, null);
  const later = vi.spyOn(Date, "now").mockReturnValue((await rig.task("t1")).startedAt + 90_000);
  await rig.backend.running.get("t1").execution.completed(null);
  later.mockRestore();
  expect((await rig.task("t2")).error?.message).toContain("has used 90 of a quota of 60");
  await eventually(() => rig.store.openTasks().length === 1);
  expect(verdicts.filter((event) => event === "refused")).toHaveLength(1);
});

test("an outcome that is stored at the second try is charged once", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  withQuota(rig, 2);
  await rig.submit("t1", null);
  await rig.submit("t2", null);
  vi.spyOn(rig.store.tasks, "put").mockImplementationOnce(() => {
    throw new Error("disk full");
  });
  await rig.backend.finish("t1");
  await rig.broker.tasks.finished(await rig.task("t1"));
  await rig.submit("t3", null);
  expect(rig.running).toEqual(["t2"]);
});

test("a task that is cancelled is charged for the time that it ran", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  withQuota(rig, 60);
  await rig.submit("t1", null);
  const later = vi.spyOn(Date, "now").mockReturnValue((await rig.task("t1")).startedAt + 90_000);
  await rig.broker.tasks.cancel(caller("nobody"), "t1");
  await rig.backend.finish("t1");
  later.mockRestore();
  await expect(rig.submit("t2", null)).rejects.toThrow("has used 90 of a quota of 60");
  expect(await rig.store.usage(["user"], {})).toMatchObject([{ user: "user", tasks: 1, qpu_seconds: 90, shots: 0 }]);
});

test("a drain holds back new leases, through a restart, but neither held ones nor other resources'", async () => {
  await using rig = new Rig(scratch(), { a: 2, b: 1 });
  rig.request("old", "shared");
  rig.broker.drain({ id: "a", reason: "calibration", admin: "root", since: Date.now(), isReserved: false });
  const both = rig.request("both", "shared", ["b", "a"]);
  expect(rig.request("other", "shared", ["b"]).state).toBe("held");
  await rig.restart({ a: 2, b: 1 });
  await rig.submit("t1", "old");
  await rig.submit("t2", null);
  expect(rig.running).toEqual(["t1"]);
  expect(rig.broker.progress("lease", both.id)).toBe("waiting for a: drained by root (calibration)");
  rig.broker.resume("a");
  await rig.quiet();
  expect(rig.running).toEqual(["t1", "t2"]);
});

test("a job that began before a drain gets its lease, and a later one's tasks and locks wait for the resume", async () => {
  await using rig = new Rig(scratch(), { a: 2 });
  const since = Date.now();
  rig.broker.drain({ id: "a", reason: "", admin: "root", since, isReserved: false });
  const ask = (token, startedAt) => rig.broker.leases.request(caller("x"), token, { mode: "shared" }, job(startedAt));
  expect([ask("early", since - 1000).state, ask("late", since - 999).state]).toEqual(["held", "waiting"]);
  await rig.submit("t1", "late");
  const lock = rig.broker.locks.request(caller("x"), { id: "lock", lease: "late" });
  await rig.submit("t2", "early");
  expect(rig.running).toEqual(["t2"]);
  await rig.backend.finish("t2");
  rig.broker.resume("a");
  await rig.broker.locks.granted(lock);
  await rig.quiet();
  expect(rig.running).toEqual(["t1"]);
});

test("a job's lease goes before other programs', and ends neither with its caller nor on a release", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  rig.request("first", "shared");
  rig.request("second", "shared");
  rig.broker.leases.request(caller("step"), "job", { mode: "shared" }, job(0));
  rig.broker.leases.release(caller("first"), "first");
  rig.broker.dropHolders(["step"], "holder-lost");
  rig.broker.leases.release(caller("step"), "job");
  expect([stateOf(rig, "job"), stateOf(rig, "second")]).toEqual(["held", "waiting"]);
  // A service that no longer follows Slurm would never hear of the job's end.
  await rig.restart({ a: 1 });
  expect([stateOf(rig, "job"), stateOf(rig, "second")]).toEqual(["ended", "held"]);
});

test("a task gets the time that its job has left, and no limit from a job that Slurm lets run over", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  const endsAt = Date.now() + 3_600_000;
  const lease = rig.broker.leases.request(caller("job"), "job", { mode: "shared" }, { ...job(0), endsAt });
  await rig.submit("task", "job");
  const { execution } = rig.backend.running.get("task");
  expect(Math.ceil(execution.secondsLeft() / 600)).toBe(6);
  rig.broker.leases.extend(lease, Date.now() - 1);
  expect(execution.secondsLeft()).toBe(Number.POSITIVE_INFINITY);
});

test("an account's quota stops the queued tasks of all its users, and a lowered one stops them at once", async () => {
  await using rig = new Rig(scratch(), { a: 4 });
  const quotaOf = (seconds) => ({ kind: "account", name: "*", resource: null, seconds, period: "day" });
  rig.broker.gate.rules = { ...rig.broker.gate.rules, quotas: [quotaOf(1)] };
  for (const [user, account] of Object.entries({ ann: "chem", bob: "chem", cem: "bio" })) {
    rig.broker.leases.request(caller(user, user), user, { mode: "shared" }, { ...job(0), id: user, account });
    for (const id of [`${user}1`, `${user}2`]) {
      await rig.broker.tasks.submit(caller(user, user), {
        id,
        lease: user,
        program: "sampler",
        payload: Buffer.from(id),
      });
    }
  }
  const queued = () => rig.broker.standing.queued("a").map(({ id }) => id);
  await rig.quiet();
  expect(queued()).toEqual(["ann2", "bob2", "cem2"]);
  await rig.backend.finish("ann1");
  expect([queued(), rig.running]).toEqual([["cem2"], ["bob1", "cem1"]]);
  rig.broker.reconfigure([...rig.broker.resources.byName.values()], { ...rig.broker.gate.rules, quotas: [quotaOf(0)] });
  expect(queued()).toEqual([]);
});

test("holders that are lost together are not granted each other's leases on the way", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  const [, second, third] = ["x", "y", "z"].map((token) => rig.request(token, "shared"));
  rig.broker.dropHolders(["x", "y"], "holder-lost");
  expect(rig.store.leases.get(second.id)).toMatchObject({ endReason: "holder-lost", grantedAt: null });
  expect(rig.store.leases.get(third.id).state).toBe("held");
});
