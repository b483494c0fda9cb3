import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { SPAN_NAMES, SPANS, Timeline } from "../../../src/server/monitor/timeline.js";
import { runs } from "../../fuzz/runs.js";
import { NOON, WatchedRig } from "./watched-rig.js";

const MINUTE = 60_000;

test("each step has the shares that a count of its half minutes gives", () => {
  const stretch = fc.record({ halves: fc.nat(400), busy: fc.nat(11), heldIdle: fc.nat(11), isWatched: fc.boolean() });
  const check = (lanes: number, stretches) => {
    const timeline = new Timeline();
    const halves = [];
    for (const { halves: length, isWatched, ...wish } of stretches) {
      const busy = Math.min(wish.busy, lanes);
      const heldIdle = Math.min(wish.heldIdle, lanes - busy);
      const states = Array.from({ length: lanes }, (_, at) =>
        at < busy ? "busy" : at < busy + heldIdle && "held_idle",
      );
      halves.push(...new Array(length).fill(isWatched ? states : null));
      if (isWatched)
        timeline.add({ resource: "a", ms: length * 30_000, busy, heldIdle }, NOON + halves.length * 30_000);
    }
    const now = NOON + halves.length * 30_000;
    timeline.prune(now);
    for (const span of SPAN_NAMES) {
      const { rows, start, step_seconds } = timeline.view("a", lanes, span, now);
      expect(rows.at(-1).last_lane).toBe(lanes);
      const [first, width] = [(Date.parse(start) - NOON) / 30_000, step_seconds / 30];
      expect(first + SPANS[span].steps * width - halves.length).toBeLessThan(width);
      for (const row of rows) {
        for (const kind of ["busy", "held_idle"]) {
          const plain = row[kind].map((_, step) => {
            const within = halves.slice(Math.max(first + step * width, 0), Math.max(first + (step + 1) * width, 0));
            const states = within.flatMap((each) => each?.slice(row.first_lane - 1, row.last_lane) ?? []);
            const share = states.filter((state) => state === kind).length / states.length;
            return states.length > 0 ? Math.round(share * 10_000) / 10_000 : null;
          });
          expect(row[kind]).toEqual(plain);
        }
      }
    }
  };
  fc.assert(fc.property(fc.integer({ min: 1, max: 11 }), fc.array(stretch, { maxLength: 8 }), check), runs(10));
});

test("it keeps a bounded number of steps, however long a stretch or a service lasts", () => {
  const timeline = new Timeline();
  for (const years of [1, 2]) {
    const ms = 365 * 24 * 60 * MINUTE;
    timeline.add({ resource: "a", ms, busy: 1, heldIdle: 0 }, NOON + years * ms);
    expect(timeline.prune(NOON + years * ms)).toHaveLength(60 + 96 + 168);
  }
});

test("it outlives a restart, and shows the time in between as unknown", async () => {
  const rig = await new WatchedRig({ a: 2 }).watch();
  rig.request("lease", "shared");
  await rig.pass(45);
  await rig.submit("task", "lease");
  await rig.pass(45);
  await rig.unwatch();
  await rig.pass(90);
  await rig.watch();
  await rig.pass(30);
  const { rows, ...whole } = (await rig.resource()).timeline;
  const start = "2026-03-02T11:04:00.000Z";
  expect(whole).toEqual({ span: "hour", start, step_seconds: 60, busy: 0.3125, held_idle: 0.1875 });
  expect(rows.map((row) => [row.busy.slice(-5), row.held_idle.slice(-5)])).toEqual([
    [
      [null, 0.25, 1, null, 1],
      [null, 0.75, 0, null, 0],
    ],
    [
      [null, 0, 0, null, 0],
      [null, 0, 0, null, 0],
    ],
  ]);
  expect((await rig.resource("a", "week")).timeline.rows[0].busy.slice(-2)).toEqual([null, 0.625]);
  expect(await rig.get("/?span=year")).toMatchObject({ status: 400, body: "span must be one of hour, day, week.\n" });
  expect(rig.logged).toEqual([]);
});

test("the file of format 1 is read, and written each minute, so that a crash loses little", async () => {
  const rig = new WatchedRig({ a: 1 });
  const path = join(rig.folder, "timeline.json");
  const earlier = ["a", "hour", NOON / MINUTE - 1, 60_000, [30_000], [15_000]];
  writeFileSync(path, JSON.stringify({ format_version: 1, steps: [earlier] }));
  await rig.watch();
  expect((await rig.resource()).timeline).toMatchObject({ busy: 0.5, held_idle: 0.25 });
  await rig.pass(60);
  const steps = expect.arrayContaining([earlier, ["a", "hour", NOON / MINUTE, 60_000, [], []]]);
  await expect
    .poll(() => JSON.parse(readFileSync(path, "utf8")), { timeout: 60_000 })
    .toEqual({ format_version: 1, steps });
});

test.each([
  ['{"format_version": 1, "steps": [["a"', "it is damaged", false],
  ['{"format_version": 1, "steps": [["a", "hour", 1, -1, [], []]]}', "it is damaged", false],
  ['{"format_version": 2}', "it is from a newer release, and is left as it is", true],
])("the file %s costs only a warning", async (content, cause, isKept) => {
  const rig = new WatchedRig({ a: 1 });
  const path = join(rig.folder, "timeline.json");
  writeFileSync(path, content);
  await rig.watch();
  await rig.unwatch();
  expect(rig.logged).toEqual([`the timeline begins anew, as ${path} is unusable: ${cause}`]);
  expect(readFileSync(path, "utf8") === content).toBe(isKept);
});

test("a file that cannot be written is told of once, and leaves nothing behind", async () => {
  const rig = await new WatchedRig({ a: 1 }).watch();
  mkdirSync(join(rig.folder, "timeline.json"));
  await rig.pass(180);
  await rig.unwatch();
  expect(rig.logged).toEqual([expect.stringMatching(/^cannot write \S+timeline.json: /)]);
  expect(readdirSync(rig.folder).filter((name) => name.endsWith(".new"))).toEqual([]);
});

test("a clock that is set back or ahead adds nothing to the time of use", async () => {
  const rig = await new WatchedRig({ a: 1 }).watch();
  await rig.submit("task", null);
  for (const hours of [5, -9]) {
    vi.setSystemTime(Date.now() + hours * 60 * MINUTE);
    await rig.pass(10);
    expect((await rig.resource()).timeline).toMatchObject({ busy: 1, held_idle: 0 });
  }
  expect(await rig.scrape()).toMatchObject({ 'qrmi_lane_busy_seconds_total{resource="a"}': 20 });
  expect((await rig.resource()).lanes.busy).toMatchObject([{ seconds: 0 }]);
});
