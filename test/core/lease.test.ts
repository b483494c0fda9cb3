import fc from "fast-check";
import { expect, test } from "vitest";
import { MODES, nextGrants, wouldDeadlock } from "../../src/core/lease.js";

const LANES = new Map([
  ["a", 1],
  ["b", 2],
  ["c", 3],
]);
const names = fc.shuffledSubarray([...LANES.keys()], { minLength: 1 });
const requests = fc
  .array(fc.record({ mode: fc.constantFrom(...MODES), resources: names }), { maxLength: 12, size: "max" })
  .map((list) => list.map((each, id) => ({ ...each, id: String(id), state: "waiting" as const })));

/** The plain model: lanes are seats, and a lease sits down if it finds the seats that it needs. */
function seated(leases, resource) {
  const here = leases.filter((lease) => lease.resources.includes(resource));
  const seats = here.filter((lease) => lease.mode === "shared").length;
  return here.some((lease) => lease.mode === "exclusive") ? here.length === 1 : seats <= LANES.get(resource);
}

function plainGrants(claims) {
  const held = claims.filter((claim) => claim.state === "held");
  const [granted, passed] = [[], []];
  for (const claim of claims.filter(({ state }) => state === "waiting")) {
    const fits = claim.resources.every((resource) => seated([...held, ...granted, claim], resource));
    const delays = (earlier) =>
      earlier.resources.some((resource) => claim.resources.includes(resource)) &&
      !["on-demand on-demand", "on-demand shared", "shared on-demand"].includes(`${earlier.mode} ${claim.mode}`);
    (fits && !passed.some(delays) ? granted : passed).push(claim);
  }
  return granted;
}

/** Grants and releases until nobody is left, and gives the round in which each was granted. */
function play(claims, leaves: (id: string) => number) {
  const rounds = new Map<string, number>();
  let live = claims;
  for (let round = 0; live.length > 0; round++) {
    expect(round, "the queue has stopped moving").toBeLessThan(100);
    const granted = nextGrants(LANES, live);
    expect(granted).toEqual(plainGrants(live));
    for (const { id } of granted) rounds.set(id, round);
    live = live
      .map((claim) => (rounds.has(claim.id) ? { ...claim, state: "held" } : claim))
      .filter(({ id }) => !rounds.has(id) || round < rounds.get(id) + leaves(id));
  }
  return rounds;
}

test("grants are the plain model's, and no later request ever delays an earlier one", () => {
  const stays = fc.array(fc.integer({ min: 0, max: 3 }), { minLength: 12, maxLength: 12 });
  const property = fc.property(requests, stays, fc.nat(12), (claims, stay, count) => {
    const everyone = play(claims, (id) => stay[id]);
    const earlyOnes = play(claims.slice(0, count), (id) => stay[id]);
    for (const [id, round] of earlyOnes) expect(everyone.get(id)).toBe(round);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

const claim = (id, state, mode, resources, holding = [], deadline = null) => ({
  id,
  state,
  mode,
  resources: [...resources],
  holding,
  deadline,
});

test.each([
  ["its own lease has the only lane", true, [claim("1", "held", "shared", "a")], "shared", "a"],
  ["a second lane is free", false, [claim("1", "held", "shared", "b")], "shared", "b"],
  [
    "another's lease will end",
    false,
    [claim("1", "held", "shared", "b"), claim("2", "held", "shared", "b")],
    "shared",
    "b",
  ],
  [
    "it queues behind one who waits for its own lease",
    true,
    [claim("1", "held", "shared", "b"), claim("2", "waiting", "exclusive", "b")],
    "shared",
    "b",
  ],
  [
    "that one will give up",
    false,
    [claim("1", "held", "shared", "b"), claim("2", "waiting", "exclusive", "b", [], 5)],
    "shared",
    "b",
  ],
  [
    "two holders want each other's resource",
    true,
    [
      claim("1", "held", "shared", "a"),
      claim("2", "held", "exclusive", "b"),
      claim("3", "waiting", "shared", "a", ["2"]),
    ],
    "on-demand",
    "b",
  ],
])("a holder's further request deadlocks or not when %s", (_, expected, live, mode, resource) => {
  expect(wouldDeadlock(LANES, live, claim("new", "waiting", mode, resource, ["1"]))).toBe(expected);
});

test("a deadlock is foreseen exactly where the queue, played round by round, comes to a stop", () => {
  const holdings = fc.array(fc.subarray(["0", "1", "2", "3", "4"], { maxLength: 1 }), { minLength: 12, maxLength: 12 });
  const verdicts = [];
  const property = fc.property(requests, holdings, (asked, holding) => {
    const held = nextGrants(LANES, asked.slice(0, -1));
    let live = asked.map((each, at) =>
      claim(each.id, held.includes(each) ? "held" : "waiting", each.mode, each.resources, holding[at]),
    );
    const request = live.at(-1);
    if (!request?.holding.length) return;
    const verdict = wouldDeadlock(LANES, live.slice(0, -1), request);
    for (let round = 0; round < 12; round++) {
      const waiting = live.filter(({ state }) => state === "waiting");
      live = live.filter((each) => waiting.includes(each) || waiting.some((other) => other.holding.includes(each.id)));
      const granted = plainGrants(live);
      live = live.map((each) => (granted.includes(each) ? { ...each, state: "held" } : each));
    }
    expect(verdict).toBe(live.includes(request));
    verdicts.push(verdict);
  });
  fc.assert(property, { seed: Number(process.env.TEST_SEED ?? 1), numRuns: 1000 });
  for (const verdict of [true, false]) expect(verdicts.filter((each) => each === verdict).length).toBeGreaterThan(50);
});
