import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Narrator } from "../../src/server/narrator.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

test("a client hears each piece of news once, and one that is answered quickly hears none", () => {
  const narrator = new Narrator();
  const [slow, quick] = [vi.fn(), vi.fn()];
  let news = "queued";
  const stopSlow = narrator.follow(() => news, slow);
  vi.advanceTimersByTime(190);
  const stopQuick = narrator.follow(() => news, quick);
  vi.advanceTimersByTime(190);
  stopQuick();
  vi.advanceTimersByTime(1000);
  news = "running";
  vi.advanceTimersByTime(1000);
  stopSlow();
  expect([slow.mock.calls, quick.mock.calls, vi.getTimerCount()]).toEqual([[["queued"], ["running"]], [], 0]);
});

test("in a crowd everybody hears at once where they stand, and then in turns", () => {
  const narrator = new Narrator();
  const heard: number[] = [];
  let step = 0;
  for (let client = 0; client < 1000; client++) {
    narrator.follow(
      () => `step ${step}`,
      () => heard.push(client),
    );
  }
  vi.advanceTimersByTime(400);
  expect(new Set(heard.splice(0)).size).toBe(1000);
  for (step = 1; step <= 10; step++) vi.advanceTimersByTime(200);
  expect([heard.length, new Set(heard).size]).toEqual([1000, 1000]);
});
