import fc from "fast-check";
import { expect, test } from "vitest";
import { MODES } from "../../src/core/lease.js";
import { Service } from "../../src/day/service.js";
import { caller, Rig } from "../support/broker.js";
import { scratchInMemory } from "../support/scratch.js";

const LANES = { a: 1, b: 2, c: 2 };
const action = fc.record({
  kind: fc.constantFrom(..."acquire release submit submit submit finish finish finish lock unlock".split(" ")),
  mode: fc.constantFrom(...MODES, "shared", "on-demand", "on-demand", "on-demand", "on-demand"),
  resources: fc.shuffledSubarray(Object.keys(LANES), { minLength: 1, maxLength: 2 }),
  pick: fc.nat(59),
});

test("the simulated service grants leases, locks and lanes just when the real broker does", async () => {
  await using rig = new Rig(scratchInMemory(), LANES);
  const { leases, locks } = rig.broker;
  const service = new Service(new Map(Object.entries(LANES)));
  /** What is live in both. Each has its record in the simulation, and a way to ask the broker. */
  const live = new Set<{ kind: string; id: string; token: string; record; isGranted: boolean; isReally(): boolean }>();
  const seen = { lease: 0, lock: 0, task: 0 };
  const add = (kind: string, id: string, token: string, ask, isReally: () => boolean) => {
    const entry = { kind, id, token, record: undefined, isGranted: false, isReally };
    entry.record = ask(() => (entry.isGranted = true));
    live.add(entry);
    if (!entry.isGranted) seen[kind] += 1;
  };

  const actions = fc.sample(fc.noBias(action), { seed: 1, numRuns: 700 });
  for (const [step, { kind, mode, resources, pick }] of actions.entries()) {
    const id = `id${step}`;
    const granted = (wanted: string) => [...live].filter((each) => each.kind === wanted && each.isGranted);
    const choose = (list) => list[pick % list.length];
    const has = ({ token }, kinds: string[]) =>
      [...live].some((each) => each.token === token && kinds.includes(each.kind));
    const [lease, task, lock] = ["lease", "task", "lock"].map((each) => choose(granted(each)));
    const idle = choose(granted("lease").filter((each) => !has(each, ["task", "lock"])));

    if (kind === "acquire" && [...live].filter((each) => each.kind === "lease").length < 6) {
      rig.request(id, mode, resources);
      add(
        "lease",
        id,
        id,
        (done) => service.acquire(mode, resources, done),
        () => leases.find(caller(id), id).state === "held",
      );
    } else if (kind === "release" && idle) {
      leases.release(caller(idle.token), idle.token);
      service.release(idle.record);
      live.delete(idle);
    } else if (kind === "submit" && lease) {
      const resource = lease.record.resources[step % lease.record.resources.length];
      await rig.submit(id, lease.token, { resource });
      add(
        "task",
        id,
        lease.token,
        (done) => service.submit(lease.record, resource, done),
        () => rig.running.includes(id),
      );
    } else if (kind === "finish" && task) {
      await rig.backend.finish(task.id);
      service.finish(task.record);
      live.delete(task);
    } else if (kind === "lock" && lease && !has(lease, ["lock"])) {
      const request = () => locks.request(caller(lease.token), { id, lease: lease.token });
      request();
      add(
        "lock",
        id,
        lease.token,
        (done) => service.lock(lease.record, done),
        () => request().state === "held",
      );
    } else if (kind === "unlock" && lock) {
      locks.release(caller(lock.token), lock.token, lock.id);
      service.unlock(lock.record);
      live.delete(lock);
    }
    await rig.quiet();
    const differing = [...live].filter((each) => each.isGranted !== each.isReally());
    expect(differing, `after step ${step}, ${kind}`).toEqual([]);
  }
  expect(Math.min(...Object.values(seen)), "each kind has had to wait").toBeGreaterThan(5);
});
