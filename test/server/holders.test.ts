import { pino } from "pino";
import { expect, test } from "vitest";
import { HolderWatch } from "../../src/server/holders.js";
import { Rig } from "../support/broker.js";
import { scratchInMemory } from "../support/scratch.js";

test.each([
  ["in a quiet start", 0, 8],
  ["after a rush of others", 20, 28],
  ["in a rush that never ends", 1000, 68],
])("a holder that does not come back is given up %s, and one that dies anew as ever", async (_, rush, expected) => {
  await using rig = new Rig(scratchInMemory(), { a: 2 });
  for (const holder of ["late", "dies"]) rig.request(holder, "shared");
  let probes = 0;
  const listener = { isConnected: async (holder: string) => holder === "dies" && probes === 1 };
  const watch = new HolderWatch(rig.broker, listener, pino({ level: "silent" }));
  const lastProbe = {};
  while (rig.broker.holders().size > 0 && ++probes < 100) {
    for (const holder of rig.broker.holders()) lastProbe[holder] = probes;
    await watch.probe(500 * Math.min(probes, rush));
  }
  expect(lastProbe).toEqual({ late: expected, dies: 4 });
});
