import { expect, test } from "vitest";
import { Bucket, Damper } from "../../src/core/bucket.js";

test("a burst passes at once, the rest at the rate, and a rest saves up no more than the burst", () => {
  const bucket = new Bucket();
  const waits = (now: number, ...costs: number[]) => costs.map((cost) => bucket.take(cost, now, 2, 3));
  expect(waits(0, 1, 1, 1, 1)).toEqual([0, 0, 0, 500]);
  expect(waits(500, 1, 1)).toEqual([0, 500]);
  expect(waits(1e6, 1, 1, 1, 1)).toEqual([0, 0, 0, 500]);
  expect(waits(2e6, 10, 1)).toEqual([0, 4000]);
  expect(bucket.take(1, 2e6, Infinity, Infinity)).toBe(0);
});

test("the next line that a log takes counts those that it has left out", () => {
  const damper = new Damper({ burst: 2, perSecond: 1 });
  const notes = [0, 0, 0, 999, 1000, 2000].map((now) => damper.pass(now));
  expect(notes).toEqual([{}, {}, undefined, undefined, { omitted: 2 }, {}]);
});
