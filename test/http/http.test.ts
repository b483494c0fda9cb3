import { expect, test } from "vitest";
import { delayAfter } from "../../src/http/backoff.js";
import { redact } from "../../src/http/redact.js";
import { Throttle } from "../../src/http/throttle.js";
import { retryAfter } from "../../src/http/transport.js";

test.each([
  ["2", 2000],
  [" 0.5 ", 500],
  ["Wed, 01 Jan 2020 00:00:07 GMT", 7000],
  ["Tue, 31 Dec 2019 00:00:00 GMT", 0],
  ["999999", 3600_000],
  ["soon", undefined],
  ["", undefined],
])("Retry-After is seconds, or a date by the server's own clock: %j", (header, wait) => {
  expect(retryAfter(header, "Wed, 01 Jan 2020 00:00:00 GMT")).toBe(wait);
});

test("pauses double up to a limit, and are never shorter than the vendor asks", () => {
  const pauses = [1, 2, 5, 40].map((count) => delayAfter(count, { retryAfterMs: undefined }));
  for (const [at, most] of [100, 200, 1600, 15_000].entries()) {
    expect(pauses[at]).toBeLessThanOrEqual(most);
    expect(pauses[at]).toBeGreaterThanOrEqual(0.75 * most);
  }
  expect(delayAfter(1, { retryAfterMs: 60_000 })).toBe(60_000);
});

test.each([
  ["key a/known+secret and a%2Fknown%2Bsecret", "key [hidden] and [hidden]"],
  [
    "https://s3/b?X-Amz-Credential=ID%2F1&X-Amz-Signature=ab12&x=1",
    "https://s3/b?X-Amz-Credential=[hidden]&X-Amz-Signature=[hidden]&x=1",
  ],
  [
    "?a\\u0026X-Amz-Signature=ab12 %26X-Amz-Signature%3Dab12",
    "?a\\u0026X-Amz-Signature=[hidden] %26X-Amz-Signature%3D[hidden]",
  ],
  ["Authorization: Bearer 0123456789abcdef", "Authorization: Bearer [hidden]"],
  ["token eyJhbGciOiJub25l.eyJpYXQiOjF9.c2ln here", "token [hidden] here"],
  ["via http://me:pass@proxy:3128", "via http://[hidden]@proxy:3128"],
  ["the Bearer of bad news", "the Bearer of bad news"],
])("secrets are taken out of a vendor's text: %s", (text, clean) => {
  expect(redact(text, ["a/known+secret", "bad"])).toBe(clean);
});

test("a throttle keeps the order of calls, and one that gives up holds nobody back", async () => {
  const limit = { calls: 2, perMs: 50 };
  const throttle = new Throttle(() => limit);
  const gaveUp = new AbortController();
  const passed: [number, number][] = [];
  const began = performance.now();
  const calls = [0, 1, 2, 3, 4, 5].map((call) =>
    throttle.pass(call === 2 ? [gaveUp.signal] : []).then(() => passed.push([call, performance.now() - began])),
  );
  gaveUp.abort();
  await Promise.allSettled(calls);
  expect(passed.map(([call]) => call)).toEqual([0, 1, 3, 4, 5]);
  for (const [at, [, time]] of passed.entries()) expect(time).toBeGreaterThanOrEqual(Math.floor(at / 2) * 50);
});
