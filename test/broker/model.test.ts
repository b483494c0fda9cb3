/** Random histories on the real broker and store, watched by a model that keeps only plain lists. */
import assert from "node:assert/strict";
import { cpSync, mkdtempSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { MODES } from "../../src/core/lease.js";
import { caller, Rig } from "../support/broker.js";
import { scratchInMemory } from "../support/scratch.js";

const LANES = { a: 1, b: 2 };
const NAMES = Object.keys(LANES);
const overlap = (one, other) => one.resources.some((name) => other.resources.includes(name));

const action = fc.record({
  kind: fc.constantFrom(
    ..."acquire acquire submit submit submit submit unleased finish finish complete lock unlock cancel release die restart".split(
      " ",
    ),
  ),
  mode: fc.constantFrom(...MODES, "shared", "on-demand"),
  resources: fc.shuffledSubarray(NAMES, { minLength: 1 }),
  pick: fc.nat(50),
});

class World {
  /** In arrival order. An entry's `state` is what the broker has told its client. */
  leases = [];
  locks = [];
  tasks = [];
  #ids = 0;

  constructor(readonly rig: Rig) {}

  live = (list) => list.filter(({ state }) => state !== "ended");
  held = (list) => list.filter(({ state }) => state === "held");
  running = (resource?) =>
    this.tasks.filter((task) => task.state === "running" && (resource ?? task.resource) === task.resource);
  /** The resource is not yet done with these. */
  working = (resource?) => this.running(resource).filter((task) => !task.isCollecting);
  /** A released lease still counts until its tasks have stopped. */
  present = (resource) =>
    this.leases.filter(
      (lease) =>
        lease.resources.includes(resource) &&
        (lease.state === "held" || this.running().some((task) => task.lease === lease)),
    );

  async act({ kind, mode, resources, pick }) {
    const { broker, backend } = this.rig;
    const choose = (list) => list[pick % list.length];
    const id = `id${++this.#ids}`;
    const lease = choose(
      (kind === "release" || kind === "die" ? this.live : this.held)(this.leases).filter((each) => each.token),
    );
    const own = this.live(this.locks).filter((lock) => lock.lease === lease);

    if (kind === "acquire") {
      this.leases.push({ id: this.rig.request(id, mode, resources).id, token: id, mode, resources, state: "waiting" });
    } else if (kind === "unleased") {
      const task = await this.rig.submit(id, null, { resource: resources[0] }, `client${pick % 2}`);
      this.leases.push({ id: task.lease, mode: "on-demand", resources: [resources[0]], state: "waiting" });
      this.tasks.push({ id, lease: this.leases.at(-1), resource: resources[0], state: "queued" });
    } else if (kind === "submit" && lease) {
      const resource = choose(lease.resources);
      const submitted = this.rig.submit(id, lease.token, { resource });
      if (own.some((lock) => !lock.resources.includes(resource)))
        await expect(submitted).rejects.toMatchObject({ code: "invalid_lock" });
      else this.tasks.push({ id: (await submitted).id, lease, resource, state: "queued" });
    } else if (kind === "lock" && lease) {
      const named = pick % 2 ? lease.resources : [choose(lease.resources)];
      const request = () => broker.locks.request(caller(lease.token), { id, lease: lease.token, resources: named });
      if (own.some((lock) => lock.resources.length !== named.length || !overlap(lock, { resources: named })))
        expect(request).toThrow("already locks");
      else if (this.live(this.tasks).some((task) => task.lease === lease && !named.includes(task.resource)))
        expect(request).toThrow("unfinished task");
      else this.locks.push({ id: request().id, lease, resources: named, state: "waiting" });
    } else if (kind === "unlock" && this.live(this.locks).length > 0) {
      const lock = choose(this.live(this.locks));
      broker.locks.release(caller(lock.lease.token), lock.lease.token, lock.id);
      lock.state = "ended";
    } else if (kind === "finish" && this.running().length > 0) {
      const task = choose(this.running());
      await backend.finish(task.id);
      this.end(task);
    } else if (kind === "complete" && this.working().length > 0) {
      const task = choose(this.working());
      await backend.running.get(task.id).execution.completed(1);
      task.isCollecting = true;
    } else if (kind === "cancel" && this.live(this.tasks).length > 0) {
      const task = choose(this.live(this.tasks));
      await broker.tasks.cancel(caller("anyone"), task.id);
      if (task.state === "queued") this.end(task);
    } else if ((kind === "release" || kind === "die") && lease) {
      if (kind === "die") broker.dropHolders([lease.token], "holder-lost");
      else broker.leases.release(caller(lease.token), lease.token);
      for (const each of [
        lease,
        ...own,
        ...this.tasks.filter((task) => task.lease === lease && task.state === "queued"),
      ])
        each.state = "ended";
    } else if (kind === "restart") {
      await this.rig.restart(LANES);
    }
    await this.rig.quiet();
    this.observe();
  }

  end(task) {
    task.state = "ended";
    if (!task.lease.token) task.lease.state = "ended";
  }

  /** Takes note of what the broker has granted and started, and holds it to the rules. `expect` is too slow for that. */
  observe() {
    const { leases, locks } = this.rig.broker.snapshot();
    const promote = (mine, isNow, from, to) =>
      mine.filter((each) => each.state === from && isNow(each.id) && Object.assign(each, { state: to }));
    const heldIn = (records) => (id) => records.some((record) => record.id === id && record.state === "held");
    const granted = promote(this.leases, heldIn(leases), "waiting", "held");
    const started = promote(this.tasks, (id) => this.rig.running.includes(id), "queued", "running");
    const locked = promote(this.locks, heldIn(locks), "waiting", "held");

    // Nothing has ended, or come back, except through the history's own actions.
    const ids = (list) => list.map(({ id }) => id).sort();
    assert.deepEqual(ids(leases.filter(({ state }) => state === "held")), ids(this.held(this.leases)));
    assert.deepEqual(ids(locks), ids(this.live(this.locks)));
    assert.deepEqual(this.rig.running.sort(), ids(this.running()));

    this.checkLeases(granted);
    this.checkLocks(locked);
    for (const resource of NAMES) this.checkLanes(resource, started);
  }

  checkLeases(granted) {
    const allowed = (leases, resource) =>
      leases.some(({ mode }) => mode === "exclusive")
        ? leases.length === 1
        : leases.filter(({ mode }) => mode === "shared").length <= LANES[resource];
    for (const resource of NAMES)
      assert(allowed(this.present(resource), resource), "lanes suffice, and an exclusive holder is alone");

    const waiting = this.leases.filter(({ state }) => state === "waiting");
    const isBehind = (lease) =>
      waiting.some((other) => {
        const modes = [lease.mode, other.mode];
        const rivals = modes.includes("exclusive") || !modes.includes("on-demand");
        return rivals && overlap(lease, other) && this.leases.indexOf(other) < this.leases.indexOf(lease);
      });
    for (const lease of granted) assert(!isBehind(lease), "grants go in arrival order");
    for (const lease of waiting) {
      const fits = lease.resources.every((resource) => allowed([...this.present(resource), lease], resource));
      assert(isBehind(lease) || !fits, "nobody waits without a cause");
    }
  }

  checkLocks(locked) {
    const live = this.live(this.locks);
    for (const lock of this.held(this.locks)) {
      const foreign = this.working().filter(
        (task) => task.lease !== lock.lease && lock.resources.includes(task.resource),
      );
      assert.deepEqual(foreign, [], "no other lease's task runs within a lock");
      assert.deepEqual(
        this.held(this.locks).filter((other) => overlap(lock, other)),
        [lock],
      );
    }
    for (const lock of locked)
      assert.equal(
        live.find((other) => overlap(lock, other)),
        lock,
        "locks go in order",
      );
    // The turn that is due between two locks needs a lane, which results that have piled up can take.
    const lacksLane = (resource) =>
      this.running(resource).length >= 2 * LANES[resource] &&
      this.tasks.some((task) => task.resource === resource && task.state === "queued");
    if (live.length > 0 && this.working().length === 0 && !live[0].resources.some(lacksLane))
      assert.equal(live[0].state, "held", "a lock waits only for running tasks");
  }

  checkLanes(resource, started) {
    const sharersOf = (tasks) => tasks.map((task) => task.lease).filter(({ mode }) => mode === "shared");
    const working = sharersOf(this.working(resource));
    assert.equal(new Set(working).size, working.length, "a shared lease has one lane");
    // For each lane, one result can be fetched while the next task runs.
    const fetching = this.running(resource).filter((task) => task.isCollecting);
    const running = [...this.working(resource), ...fetching.slice(LANES[resource])];
    assert(running.length <= LANES[resource], "lanes are never exceeded");
    const sharers = sharersOf(running);
    for (const task of running) assert.notEqual(task.lease.state, "waiting");
    if (this.live(this.locks).some((lock) => lock.resources.includes(resource))) return;

    const ready = this.tasks.filter(
      (task) =>
        task.state === "queued" &&
        task.resource === resource &&
        task.lease.state === "held" &&
        !sharers.includes(task.lease),
    );
    if (ready.length > 0) assert.equal(running.length, LANES[resource], "no lane idles while a task could use it");
    if (started.some((task) => task.resource === resource && task.lease.mode === "on-demand")) {
      assert.deepEqual(
        ready.filter((task) => task.lease.mode === "shared"),
        [],
        "no borrower starts while an owner waits",
      );
    }
  }

  /** Everybody behaves: tasks end, a lock is left when its lease's tasks are done, and then the lease is released. */
  async windDown() {
    const isDone = (lease) => !this.live(this.tasks).some((task) => task.lease === lease);
    while (this.live(this.leases).length + this.running().length > 0) {
      const lock = this.held(this.locks).find((each) => isDone(each.lease));
      const idle = this.held(this.leases).find(
        (each) => isDone(each) && !this.live(this.locks).some((other) => other.lease === each),
      );
      if (this.running().length > 0) await this.act({ kind: "finish", pick: 0 });
      else if (lock) await this.act({ kind: "unlock", pick: this.live(this.locks).indexOf(lock) });
      else if (idle)
        await this.act({
          kind: "release",
          pick: this.live(this.leases)
            .filter((each) => each.token)
            .indexOf(idle),
        });
      else expect.fail("deadlock: somebody waits, and nobody can move");
    }
  }
}

test("in any history lanes are never exceeded, an exclusive holder is alone, nobody starves and nothing deadlocks", async () => {
  const folder = scratchInMemory();
  // The migrations would take longer than a history.
  const blank = mkdtempSync(join(folder, "blank-"));
  await new Rig(blank, LANES)[Symbol.asyncDispose]();
  const seen = { ran: 0, locks: 0 };
  const property = fc.asyncProperty(
    fc.array(action, { minLength: 10, maxLength: 70, size: "max" }),
    async (history) => {
      const state = mkdtempSync(join(folder, "run-"));
      cpSync(blank, state, { recursive: true });
      await using rig = new Rig(state, LANES);
      const world = new World(rig);
      for (const step of history) await world.act(step);
      await world.windDown();

      expect(rig.broker.snapshot()).toMatchObject({ leases: [], locks: [], tasks: [] });
      const runs = rig.backend.calls.filter((call) => call.startsWith("run"));
      expect(new Set(runs).size, "no task is started twice").toBe(runs.length);
      seen.ran += runs.length;
      seen.locks += world.locks.length;
    },
  );
  await fc.assert(property, { seed: Number(process.env.TEST_SEED ?? 1), numRuns: 400 });
  // The histories are not so full of no-ops that they prove nothing.
  expect(seen.ran).toBeGreaterThan(1500);
  expect(seen.locks).toBeGreaterThan(200);
});
