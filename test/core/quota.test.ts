import { expect, test } from "vitest";
import { periodAround, quotasOf } from "../../src/core/quota.js";

test.each([
  ["day", "2026-12-31T23:59:59Z", "2026-12-31", "2027-01-01"],
  ["week", "2027-01-03T23:00:00Z", "2026-12-28", "2027-01-04"],
  ["week", "2027-01-04T00:00:00Z", "2027-01-04", "2027-01-11"],
  ["month", "2026-12-15T00:00:00Z", "2026-12-01", "2027-01-01"],
  ["year", "2028-02-29T12:00:00Z", "2028-01-01", "2029-01-01"],
])("the %s around %s", (period, now, start, end) => {
  expect(periodAround(period, Date.parse(now))).toEqual({ start: Date.parse(start), end: Date.parse(end) });
});

test("a quota of one's own takes the place of everyone's for the same resource, and all others add to it", () => {
  const quotas = [
    ["user", "*", null],
    ["user", "*", "a"],
    ["user", "ada", null],
    ["user", "1001", "b"],
    ["account", "*", null],
    ["account", "chem", null],
  ].map(([kind, name, resource], seconds) => ({ kind, name, resource, seconds, period: "month" }));
  const lines = (userName, owner, account, resource) =>
    quotasOf(quotas, { userName, owner, account, resource })
      .map(({ seconds }) => seconds)
      .sort();
  expect(lines("ada", "uid:1000", null, "a")).toEqual([1, 2]);
  expect(lines("bo", "uid:1001", "chem", "b")).toEqual([0, 3, 5]);
  expect(lines("bo", "uid:1001", "bio", "c")).toEqual([0, 4]);
});
