import { expect, test } from "vitest";
import { shotsIn } from "../../src/result/shots.js";
import { sampler, TWO_ANGLES } from "../support/payloads.js";
import { startSite } from "../support/site.js";

test("the shots in a result are those that the simulator ran, in either form and at any size", async () => {
  const client = (await startSite()).connect();
  const sweep = [0, 1, 2].map((angle) => [angle, 1]);
  for (const [shots, support_qiskit] of [
    [7, true],
    [7, false],
    [200_000, false],
  ]) {
    const pubs = [JSON.parse(String(sampler(TWO_ANGLES, sweep, shots).bytes)).pubs[0], [TWO_ANGLES, [0, 0], 5]];
    const bytes = Buffer.from(JSON.stringify({ pubs, support_qiskit, version: 2 }));
    const { task, result } = await client.run({ program: "sampler", bytes });
    expect([await shotsIn(result, "sampler"), task.usage.shots]).toEqual([3 * shots + 5, 3 * shots + 5]);
    expect(result.length > 2 ** 21).toBe(shots > 7);
  }
});

test.each([
  ["estimator", { results: [{ data: { evs: 1 }, metadata: { shots: 4096 } }] }, 4096],
  ["estimator", { results: [{ data: { evs: 1 }, metadata: {} }] }, null],
  ["executor", { data: [{ results: { pauli_signs: { shape: [9, 1] }, c: { shape: [2, 10, 3] } } }] }, 20],
  ["sampler", "no result", null],
])("%s result %j has %s shots", async (program, result, shots) => {
  expect(await shotsIn(Buffer.from(JSON.stringify(result)), program)).toBe(shots);
});
