/** Long random queues, in which the rules must make of the indexes' few records what they make of all. */
import assert from "node:assert/strict";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { Dispatcher } from "../../src/broker/dispatcher.js";
import { Ledger } from "../../src/broker/ledger.js";
import { Resources } from "../../src/broker/resources.js";
import { leasesToGrant, planFirstLocks } from "../../src/broker/shortlists.js";
import { nextInLine, nextStarts, onLanes } from "../../src/core/dispatch.js";
import { drainOver } from "../../src/core/drain.js";
import { MODES, nextGrants } from "../../src/core/lease.js";
import { planLocks } from "../../src/core/lock.js";
import { isCollecting } from "../../src/core/task.js";
import { Store } from "../../src/store/store.js";
import { scratch } from "../support/scratch.js";

const LANES = { a: 1, b: 3 };
const NAMES = Object.keys(LANES);
const KINDS = "ask ask ask end end task task task task own own cancel finish finish collect lock unlock drain absent";

const action = fc.record({
  kind: fc.constantFrom(...KINDS.split(" ")),
  mode: fc.constantFrom(...MODES, "shared", "shared", "on-demand", "on-demand", "on-demand"),
  resources: fc.shuffledSubarray(NAMES, { minLength: 1 }),
  pick: fc.nat(1000),
  // Things pile up between two steps of the rules, as they do behind a drain.
  settles: fc.nat(2).map((number) => number === 0),
});

const ids = (records) => records.map(({ id }) => id);
const isDispatched = ({ dispatchedAt }) => dispatchedAt !== null;

class World {
  readonly ledger: Ledger;
  readonly dispatcher: Dispatcher;
  /** The plain form of the round: a number for each task. */
  turns = new Map();
  clock = 0;

  constructor(
    store: Store,
    readonly seen,
  ) {
    const backend = { sendAhead() {} };
    const resources = NAMES.map((name) => ({ definition: { name, lanes: LANES[name] }, backend }));
    this.ledger = new Ledger(store, new Resources(resources), () => {});
    this.dispatcher = new Dispatcher(this.ledger);
  }

  party(task) {
    const lease = this.ledger.leases.get(task.lease);
    return lease.automatic ? lease.holder : lease.id;
  }

  sendToBack(user) {
    this.clock += 1;
    for (const task of this.ledger.tasks.values()) {
      if (task.resource === user.resource && this.party(task) === this.party(user)) this.turns.set(task.id, this.clock);
    }
  }

  act({ kind, mode, resources, pick }) {
    const { leases, locks, tasks, drains } = this.ledger;
    const id = `id${++this.clock}`;
    const choose = (records, isFit = (_) => true) => {
      const fit = [...records.values()].filter(isFit);
      return fit[pick % fit.length];
    };
    const ask = (more) => {
      const job = pick % 5 === 0 && !more.automatic ? { id, startedAt: pick % 2 ? 0 : 9000 } : null;
      const lease = { id, state: "waiting", mode, resources, holder: id, job, endReason: null, ...more };
      return leases.set(id, lease).get(id);
    };
    const submit = (lease) => {
      const [resource, key] = [lease.resources[pick % lease.resources.length], pick % 7 === 0 ? "key" : null];
      tasks.set(id, {
        id,
        lease: lease.id,
        resource,
        key,
        state: "queued",
        dispatchedAt: null,
        usage: null,
        wishes: {},
      });
      this.turns.set(id, this.clock);
    };
    const remove = (task) => {
      tasks.delete(task.id);
      if (leases.get(task.lease).automatic) leases.delete(task.lease);
    };
    const named = choose(leases, (each) => !each.automatic && (pick % 3 === 0 || each.state === "held"));

    if (kind === "ask") ask({});
    if (kind === "own")
      submit(ask({ automatic: true, mode: "on-demand", resources: [resources[0]], holder: `c${pick % 6}` }));
    if (kind === "task" && named) submit(named);
    if (kind === "lock" && named) locks.set(id, { id, lease: named.id, resources: named.resources, state: "waiting" });
    if (kind === "end" && named) {
      for (const live of [tasks, locks])
        for (const each of live.values()) if (each.lease === named.id) live.delete(each.id);
      leases.delete(named.id);
    }
    const task = choose(tasks, (each) => isDispatched(each) === (kind !== "cancel"));
    if (task && (kind === "finish" || kind === "collect")) {
      this.sendToBack(task);
      this.dispatcher.round.sendToBack(task);
    }
    if (task && kind === "collect") tasks.set(task.id, { ...task, usage: {} });
    if (task && (kind === "finish" || kind === "cancel")) remove(task);
    if (kind === "unlock") for (const lock of locks.values()) if (lock.state === "held") locks.delete(lock.id);
    if (kind === "drain" && !drains.delete(resources[0]) && pick % 2) drains.set(resources[0], { since: 5000 });
    if (kind === "absent") this.dispatcher.absent = new Set([`c${pick % 6}`, named?.holder]);
  }

  settle() {
    const { ledger, dispatcher } = this;
    const claims = [...ledger.leases.values()]
      .filter((lease) => lease.state !== "waiting" || !drainOver(lease, ledger.drains))
      .sort((one, other) => Number(other.job !== null) - Number(one.job !== null));
    const granted = leasesToGrant(ledger);
    assert.deepEqual(ids(granted), ids(nextGrants(ledger.resources.lanes, claims)));
    for (const lease of granted) ledger.leases.set(lease.id, { ...lease, state: "held" });
    if (granted.length > 4) this.seen.massGrants += 1;

    const plan = planFirstLocks(ledger, new Set());
    const locks = [...ledger.locks.values()].filter(({ lease }) => ledger.leases.get(lease).state === "held");
    const running = [...ledger.tasks.values()].filter((task) => isDispatched(task) && !isCollecting(task));
    assert.deepEqual(plan, planLocks(locks, running, new Set()));
    for (const lock of plan.grants) ledger.locks.set(lock.id, { ...lock, state: "held" });
    this.seen.locks += plan.grants.length;

    const expected = new Map([...ledger.tasks].map(([id, task]) => [id, { ...task }]));
    for (const name of NAMES) this.startPlainly(name, [...expected.values()], plan.reserved.get(name));
    dispatcher.startTasks(1, plan.reserved);
    const fates = (tasks) => [...tasks.values()].map((task) => `${task.id} ${task.dispatchedAt} ${task.needsCleanUp}`);
    assert.deepEqual(fates(ledger.tasks), fates(expected));
    this.checkPlaces();
  }

  /** Shows the rule the whole queue. */
  startPlainly(name, all, reservedFor) {
    const tasks = all.filter(({ resource }) => resource === name);
    const hasTwin = ({ key }) => key !== null && tasks.some((other) => other.key === key && isDispatched(other));
    const queued = tasks.flatMap((task) => {
      const { id: lease, mode, state, holder } = this.ledger.leases.get(task.lease);
      const isReady = !isDispatched(task) && state === "held" && !this.dispatcher.absent.has(holder) && !hasTwin(task);
      return isReady ? [{ task, lease, mode, party: this.party(task), turn: this.turns.get(task.id) }] : [];
    });
    const running = onLanes(LANES[name], tasks.filter(isDispatched), isCollecting);
    const floor = { lanes: LANES[name], running, queued, reservedFor };
    const starts = nextStarts(floor);
    for (const { task } of starts) {
      if (hasTwin(task)) return this.startPlainly(name, all, reservedFor);
      task.dispatchedAt = 1;
      this.sendToBack(task);
      if (new Set(queued.map(({ party }) => party)).size > 3 * LANES[name]) this.seen.startsInCrowds += 1;
    }
    const served = [...running, ...starts.map(({ task }) => task)].map((task) => this.party(task));
    const rest = { ...floor, queued: queued.filter((each) => !starts.includes(each)) };
    for (const { task } of nextInLine(rest, (party) => served.includes(party))) task.needsCleanUp = true;
  }

  /** What waiting clients are told. */
  checkPlaces() {
    const { indexes } = this.ledger;
    const { leases, locks, tasks } = this.ledger.snapshot();
    const before = (records, isRival) => records.slice(0, -1).filter(isRival).length;
    for (const name of NAMES) {
      for (const mode of MODES) {
        const isHere = (lease) => lease.mode === mode && lease.resources.includes(name);
        const waits = (lease) => isHere(lease) && lease.state === "waiting";
        assert.deepEqual(ids(indexes.granted(name, mode)), ids(leases.filter((each) => isHere(each) && !waits(each))));
        if (leases.length > 0) assert.equal(indexes.waitingBefore(name, mode, leases.at(-1)), before(leases, waits));
      }
    }
    const [lock, task] = [locks.at(-1), tasks.at(-1)];
    const overlaps = (other) => other.resources.some((name) => lock.resources.includes(name));
    if (lock) assert.equal(indexes.locksBefore(lock), before(locks, overlaps));
    const isAhead = (other) => other.resource === task.resource && !isDispatched(other);
    if (task) assert.equal(indexes.queuedBefore(task), before(tasks, isAhead));
  }
}

test("grants, locks, starts and places in the queue are those that all records would give", () => {
  const store = new Store(scratch());
  onTestFinished(() => store.close());
  const seen = { massGrants: 0, locks: 0, startsInCrowds: 0 };
  const history = fc.array(action, { minLength: 100, maxLength: 400, size: "max" });
  const property = fc.property(history, fc.boolean(), fc.boolean(), (actions, hasExclusives, hasLocks) => {
    const world = new World(store, seen);
    for (const step of actions) {
      // Either soon stops most of the traffic.
      if ((step.mode === "exclusive" && !hasExclusives) || (step.kind === "lock" && !hasLocks)) continue;
      world.act(step);
      if (step.settles) world.settle();
    }
  });
  fc.assert(property, { seed: Number(process.env.TEST_SEED ?? 1), numRuns: 100 });
  for (const count of Object.values(seen)) expect(count, JSON.stringify(seen)).toBeGreaterThan(30);
});
