import { readdirSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { QrmiError } from "../../src/core/errors.js";
import { caller, Rig } from "../support/broker.js";
import { eventually, scratch, scratchInMemory } from "../support/scratch.js";

const LARGE = Buffer.alloc(3 << 20, "payload");

async function runAll(rig: Rig) {
  const order = [];
  for (let [id] = rig.running; id; [id] = rig.running) {
    order.push(id);
    await rig.backend.finish(id);
  }
  return order.join(" ");
}

describe("turns", () => {
  test("on-demand leases and clients with no lease take turns, however many tasks each has queued", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    for (const token of ["x", "y"]) rig.request(token, "on-demand");
    for (const id of ["x1", "x2", "x3"]) await rig.submit(id, "x");
    for (const id of ["n1", "n2", "n3"]) await rig.submit(id, null);
    await rig.submit("y1", "y");
    expect(await runAll(rig)).toBe("x1 n1 y1 x2 n2 x3 n3");
  });

  test("detached tasks take turns by their users, and outlast their senders", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    for (const id of ["a1", "a2", "a3", "b1"]) {
      const task = { id, program: "sampler", payload: Buffer.from(id), resource: "a", detach: true } as const;
      await rig.broker.tasks.submit(caller(id, `user-${id[0]}`), task);
      rig.broker.dropHolders([id], "holder-lost");
    }
    await rig.quiet();
    expect(await runAll(rig)).toBe("a1 b1 a2 a3");
  });

  test("under endless load from all sides, locks included, every borrower is served within a round", async () => {
    const property = fc.asyncProperty(
      fc.array(fc.boolean(), { minLength: 2, maxLength: 5 }),
      fc.integer({ min: 1, max: 3 }),
      async (lockers, lanes) => {
        await using rig = new Rig(scratchInMemory(), { a: lanes });
        const parties = lockers.map((locks, index) => ({
          token: `p${index}`,
          locks,
          sent: 0,
          lock: "",
          lastServed: 0,
        }));
        const feed = async (party) => {
          const id = `${party.token}-${party.sent++}`;
          if (party.locks)
            party.lock = rig.broker.locks.request(caller(party.token), { id: `lock-${id}`, lease: party.token }).id;
          await rig.submit(id, party.token);
        };
        for (const party of parties) rig.request(party.token, "on-demand");
        for (const party of parties) for (let count = party.locks ? 1 : 4; count > 0; count--) await feed(party);

        for (let step = 0; step < 60; step++) {
          const [id] = rig.running;
          // A locker's task can have run on the turn that follows a lock, before its own lock was granted.
          const party = parties.find(({ token }) => id.startsWith(`${token}-`));
          await rig.backend.finish(id);
          if (party.locks) rig.broker.locks.release(caller(party.token), party.token, party.lock);
          await feed(party);
          party.lastServed = step;
          for (const each of parties)
            expect(step - each.lastServed).toBeLessThanOrEqual(parties.length * (lanes + 1) + lanes);
        }
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 40 });
  });

  test("a shared lease's lane is lent, and its owner waits for one borrowed task only", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    rig.request("owner", "shared");
    for (const id of ["n1", "n2"]) await rig.submit(id, null);
    for (const id of ["own1", "own2"]) await rig.submit(id, "owner");
    expect(await runAll(rig)).toBe("n1 own1 own2 n2");
  });

  test("with two lanes the third task waits, says why, and can be cancelled without running", async () => {
    await using rig = new Rig(scratch(), { a: 2 });
    for (const id of ["t1", "t2", "t3"]) await rig.submit(id, null);
    expect(rig.broker.progress("task", "t3")).toBe("waiting for a lane on a: 2 tasks running");
    expect(await rig.broker.tasks.cancel(caller("me"), "t3")).toMatchObject({ state: "cancelled" });
    expect(await runAll(rig)).toBe("t1 t2");
  });
});

describe("leases", () => {
  test("a waiting request says who holds the resource and how many are ahead", async () => {
    await using rig = new Rig(scratch(), { a: 1, b: 1 });
    rig.request("job 4812", "exclusive");
    for (const token of ["second", "third"]) rig.request(token, "shared");
    const { id } = rig.request("last", "shared", ["b", "a"]);
    expect(rig.broker.progress("lease", id)).toBe(
      "waiting for a: held exclusively by job 4812, 2 requests ahead of you",
    );
  });

  test("a request that times out makes way for those behind it, also across a restart", async () => {
    await using rig = new Rig(scratch(), { a: 2 });
    rig.request("first", "shared");
    const impatient = rig.request("impatient", "exclusive", ["a"], { timeoutMs: 200 });
    const behind = rig.request("behind", "shared");
    expect(behind.state).toBe("waiting");
    await rig.restart({ a: 2 });
    await expect(rig.broker.leases.granted(impatient)).rejects.toMatchObject({ code: "timeout" });
    await expect(rig.broker.leases.granted(behind)).resolves.toMatchObject({ state: "held" });
  });

  test("a released lease keeps its lane until the vendor has stopped its task", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    rig.request("first", "shared");
    await rig.submit("t1", "first");
    const next = rig.request("next", "shared");
    rig.broker.leases.release(caller("first"), "first");
    expect(rig.backend.running.get("t1").execution.signal.aborted).toBe(true);
    expect(rig.broker.leases.find(caller("next"), "next").state).toBe("waiting");
    await rig.backend.finish("t1");
    await rig.broker.leases.granted(next);
    expect((await rig.task("t1")).error.message).toBe("the task was cancelled: its lease was released.");
  });

  test("another user can neither use a token nor see or cancel a task", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    const stranger = caller("them", "stranger");
    rig.request("mine", "shared");
    await rig.submit("t1", "mine");
    rig.broker.leases.release(stranger, "mine");
    expect(() => rig.broker.leases.held(stranger, "mine")).toThrow("no lease of yours");
    await expect(rig.broker.tasks.cancel(stranger, "t1")).rejects.toMatchObject({ code: "unknown_task" });
    expect(rig.broker.tasks.list(stranger, 10, null)).toEqual([]);
    expect(rig.backend.running.get("t1").execution.signal.aborted).toBe(false);
  });

  test("no task starts for a holder that has not come back after a restart", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    await rig.submit("t1", null, {}, "gone");
    await rig.submit("t2", null, {}, "gone");
    await rig.submit("t3", null, {}, "back");
    await rig.restart({ a: 3 }, ["gone"]);
    expect(rig.running).toEqual(["t1", "t3"]);
    rig.broker.setAbsent(new Set());
    await rig.quiet();
    expect(rig.running).toEqual(["t1", "t3", "t2"]);
  });

  test("a request from within two leases is refused if it waits for the outer one", async () => {
    await using rig = new Rig(scratch(), { a: 1, b: 1 });
    rig.request("outer", "shared", ["a"]);
    rig.request("inner", "shared", ["b"], { holding: ["outer"] });
    expect(() => rig.request("third", "shared", ["a"], { holding: ["inner"] })).toThrow("would never end");
  });

  test("a lock ends with the process that took it, although the lease lives on", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    rig.request("job", "on-demand");
    rig.broker.locks.request(caller("rank"), { id: "lock", lease: "job" });
    await rig.submit("t1", null);
    expect(rig.broker.progress("task", "t1")).toBe("waiting for a: locked by job");
    rig.broker.dropHolders(["rank"], "holder-lost");
    await eventually(() => rig.running.includes("t1"));
    expect(rig.broker.leases.held(caller("job"), "job").state).toBe("held");
  });
});

describe("a task runs once", () => {
  test("however often its submit is repeated, even while the first is being written", async () => {
    await using rig = new Rig(scratch(), { a: 3 });
    const submit = () => rig.submit("t1", null, { payload: LARGE });
    await Promise.all([submit(), submit()]);
    expect((await rig.backend.running.get("t1").execution.payload()).equals(LARGE)).toBe(true);
    await rig.backend.finish("t1");
    await rig.restart({ a: 3 });
    expect(await submit()).toMatchObject({ state: "completed" });
    expect(rig.backend.calls).toEqual(["run t1"]);
    await expect(rig.submit("t1", null)).rejects.toMatchObject({ code: "conflict" });
  });

  test("after a restart the backend is asked to resume it, with the vendor's id", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    for (const id of ["t1", "t2"]) await rig.submit(id, null);
    await rig.backend.running.get("t1").execution.accepted("vendor-7");
    await rig.restart({ a: 1 });
    expect(rig.backend.running.get("t1").execution.task.vendorId).toBe("vendor-7");
    await runAll(rig);
    expect(rig.backend.calls).toEqual(["run t1", "resume t1", "run t2"]);
  });

  test("and a result that beats a cancel is kept", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    await rig.submit("t1", null);
    await rig.broker.tasks.cancel(caller("me"), "t1");
    await rig.backend.finish("t1", Buffer.from("paid for"));
    expect(String(await rig.broker.tasks.result(await rig.task("t1")))).toBe("paid for");
  });
});

describe("nothing is lost or left", () => {
  const failWrites = (rig: Rig) =>
    vi.spyOn(rig.store.contents, "attach").mockImplementation(() => {
      throw new Error("database or disk is full");
    });

  test("a cancel does not overtake a large submit, whose spool file then goes", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    rig.request("other", "exclusive");
    const [, task] = await Promise.all([
      rig.submit("t1", null, { payload: LARGE }),
      rig.broker.tasks.cancel(caller("me"), "t1"),
    ]);
    expect(task.state).toBe("cancelled");
    await eventually(() => readdirSync(join(rig.folder, "spool")).length === 0);
  });

  test("a submit that cannot be stored is refused, and leaves no trace", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    failWrites(rig);
    await expect(rig.submit("t1", null, { payload: LARGE })).rejects.toThrow(
      "cannot write its state: database or disk is full",
    );
    expect(rig.broker.snapshot()).toMatchObject({ leases: [], tasks: [] });
    expect([...rig.running, ...readdirSync(join(rig.folder, "spool"))]).toEqual([]);
  });

  test("a result that cannot be stored yet is kept until it can, and only then is the vendor's copy deleted", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    const cleaned = [];
    rig.backend.cleanUp = async ({ task }) => void cleaned.push((await rig.broker.tasks.result(task)).length);
    const task = await rig.submit("t1", null);
    const full = failWrites(rig);
    await rig.backend.finish("t1", LARGE);
    await eventually(() => full.mock.calls.length > 1);
    expect(cleaned).toEqual([]);
    full.mockRestore();
    expect(await rig.broker.tasks.finished(task)).toMatchObject({ state: "completed" });
    await eventually(() => rig.store.openTasks().length === 0);
    expect(cleaned).toEqual([LARGE.length]);
  });

  test("a failure keeps its reason and log, and a clean-up that fails is taken up after a restart", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    rig.backend.cleanUp = () => Promise.reject(new Error("the vendor is down"));
    await rig.submit("t1", null);
    rig.backend.running.get("t1").execution.log("qubit 3 is warm\n");
    await rig.backend.finish("t1", new QrmiError("task_failed", "reason 1517"));
    rig.backend.cleanUp = vi.fn(async () => {});
    await rig.restart({ a: 1 });
    const task = await rig.task("t1");
    expect([task.error, (await rig.broker.logs(task)).backend]).toEqual([
      { code: "task_failed", message: "reason 1517" },
      "qubit 3 is warm\n",
    ]);
    expect(rig.backend.cleanUp).toHaveBeenCalledOnce();
  });

  test("when a resource leaves the config, its tasks and leases end with that reason", async () => {
    await using rig = new Rig(scratch(), { a: 1, b: 1 });
    const lease = rig.request("both", "exclusive", ["a", "b"]);
    await rig.submit("t1", "both");
    const waiting = rig.request("next", "shared", ["b"]);
    await rig.restart({ b: 1 });
    expect((await rig.task("t1")).error.message).toContain("taken out of the service's configuration");
    await expect(rig.broker.leases.granted(lease)).rejects.toThrow("no longer configured");
    await expect(rig.broker.leases.granted(waiting)).resolves.toMatchObject({ state: "held" });
  });
});

describe("between two tasks", () => {
  const complete = async (rig: Rig, id: string) => {
    expect(await rig.backend.running.get(id).execution.completed(2)).toBe(true);
    await rig.quiet();
  };

  /** The ids of the tasks whose payloads a backend has been given ahead, and of those that it has cleaned up after. */
  function watchAhead({ backend }: Rig) {
    const [sent, cleaned] = [[], []];
    backend.sendAhead = ({ task }) => void sent.push(task.id);
    backend.cleanUp = async ({ task }) => void cleaned.push(task.id);
    return { sent, cleaned };
  }

  test("the next task starts while a result is fetched, but results do not pile up", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    rig.request("x", "shared");
    for (const id of ["x1", "x2", "x3"]) await rig.submit(id, "x");
    await complete(rig, "x1");
    expect(rig.running).toEqual(["x1", "x2"]);
    expect(rig.broker.progress("task", "x1")).toBe("fetching the result from a");
    await complete(rig, "x2");
    expect(rig.running).toEqual(["x1", "x2"]);
    await rig.backend.finish("x1");
    expect(rig.running).toEqual(["x2", "x3"]);
  });

  test("a lock does not wait for another lease's result to be fetched", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    for (const token of ["x", "y"]) rig.request(token, "on-demand");
    await rig.submit("x1", "x");
    rig.broker.locks.request(caller("y"), { id: "lock", lease: "y", resources: ["a"] });
    expect(rig.broker.snapshot().locks).toMatchObject([{ state: "waiting" }]);
    await complete(rig, "x1");
    expect(rig.broker.snapshot().locks).toMatchObject([{ state: "held" }]);
  });

  test("a waiting task keeps its turn between two locks while results that have piled up take its lane", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    for (const token of ["x", "y", "z"]) rig.request(token, "on-demand");
    for (const token of ["x", "y"])
      rig.broker.locks.request(caller(token), { id: token, lease: token, resources: ["a"] });
    for (const id of ["x1", "x2", "z1"]) await rig.submit(id, id[0]);
    for (const id of ["x1", "x2"]) await complete(rig, id);
    rig.broker.locks.release(caller("x"), "x", "x");
    expect(rig.broker.snapshot().locks).toMatchObject([{ id: "y", state: "waiting" }]);
    await rig.backend.finish("x1");
    expect(rig.running).toEqual(["x2", "z1"]);
    await complete(rig, "z1");
    expect(rig.broker.snapshot().locks).toMatchObject([{ id: "y", state: "held" }]);
  });

  test("after a restart the backend knows that only the result is missing, and the lane is not taken back", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    await rig.submit("t1", null);
    await complete(rig, "t1");
    await rig.restart({ a: 1 });
    await rig.submit("t2", null);
    expect(rig.backend.calls).toEqual(["run t1", "resume t1", "run t2"]);
    expect(rig.backend.running.get("t1").execution.task.usage).toEqual({ seconds: 2, shots: null });
  });

  test("the payload that is sent ahead is that of the task which starts next", async () => {
    await using rig = new Rig(scratch(), { a: 1 });
    const { sent } = watchAhead(rig);
    for (const token of ["x", "y", "z"]) rig.request(token, "on-demand");
    for (const id of ["x1", "y1", "x2", "x3", "z1", "y2"]) await rig.submit(id, id[0]);
    for (const next of ["y1", "z1", "x2", "y2", "x3"]) {
      expect(sent.at(-1)).toBe(next);
      await rig.backend.finish(rig.running[0]);
      expect(rig.running).toEqual([next]);
    }
    expect(sent).toHaveLength(5);
  });

  test.each([false, true])("a payload is cleaned up once if its task never starts (restart: %s)", async (restarts) => {
    await using rig = new Rig(scratch(), { a: 1 });
    const { sent, cleaned } = watchAhead(rig);
    for (const id of ["t1", "t2"]) await rig.submit(id, null);
    expect(sent).toEqual(["t2"]);
    if (restarts) await rig.restart({ a: 1 });
    await rig.broker.tasks.cancel(caller("anyone"), "t2");
    await eventually(() => rig.store.openTasks().length === 1);
    expect(cleaned).toEqual(["t2"]);
  });
});
