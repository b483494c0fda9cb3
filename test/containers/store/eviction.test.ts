import fc from "fast-check";
import { expect, test } from "vitest";
import { chainIds } from "../../../src/containers/store/image-content.js";
import {
  bytesOf,
  chainOf,
  nextToEvict,
  stateOf,
  type Usage,
} from "../../../src/containers/store/templates/eviction.js";
import { digestOf } from "../images.js";

const usage = (id: string, more: Partial<Usage>): Usage => ({
  id,
  parent: undefined,
  source: id,
  bytes: 1,
  containers: [],
  lastUsedMs: 0,
  isLive: false,
  ...more,
});

test.each([
  [{ isLive: true }, 0, "live"],
  [{ lastUsedMs: 1 }, 10, "warm"],
  [{ lastUsedMs: 0 }, 10, "cold"],
  [{ lastUsedMs: 99_000 }, 0, "cold"],
  [{ lastUsedMs: 0 }, Number.POSITIVE_INFINITY, "warm"],
])("after ten seconds, %j with a warm time of %d is %s", (more, warmSeconds, state) => {
  expect(stateOf(usage("a", more), { nowMs: 10_000, warmSeconds })).toBe(state);
});

test("eviction spares all that a live template lies on, takes the oldest first, and stops as soon as it may", () => {
  const entry = fc.record({ below: fc.nat(20), bytes: fc.nat(100), lastUsedMs: fc.nat(10_000), isLive: fc.boolean() });
  const property = fc.property(
    fc.array(entry, { maxLength: 12 }),
    fc.nat(12),
    fc.nat(800),
    (entries, warmSeconds, mostBytes) => {
      let all = entries.map(({ below, ...more }, index) =>
        usage(`${index}`, { ...more, parent: below < index ? `${below}` : undefined }),
      );
      const needed = all.filter(({ isLive }) => isLive).flatMap((each) => chainOf(each, all));
      const policy = { nowMs: 10_000, warmSeconds, mostBytes };
      const free = () => all.filter((each) => !each.isLive && !all.some(({ parent }) => parent === each.id));
      for (let next = nextToEvict(all, policy); next; next = nextToEvict(all, policy)) {
        expect(next.lastUsedMs).toBe(Math.min(...free().map(({ lastUsedMs }) => lastUsedMs)));
        if (stateOf(next, policy) === "warm") expect(bytesOf(all)).toBeGreaterThan(mostBytes);
        all = all.filter((each) => each !== next);
      }
      expect(all).toEqual(expect.arrayContaining(needed));
      expect(free().filter((each) => stateOf(each, policy) === "cold" || bytesOf(all) > mostBytes)).toEqual([]);
    },
  );
  fc.assert(property, { seed: Number(process.env.TEST_SEED ?? 1) });
});

test("a chain ID is OCI's: the first diff ID, and then the digest of the one below, a space and the next", () => {
  const [a, b, c] = ["a", "b", "c"].map(digestOf);
  const second = digestOf(`${a} ${b}`);
  expect(chainIds([a, b, c]).map((id) => `sha256:${id}`)).toEqual([a, second, digestOf(`${second} ${c}`)]);
});
