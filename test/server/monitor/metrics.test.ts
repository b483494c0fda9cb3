import { readFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { QrmiError } from "../../../src/core/errors.js";
import { PACKAGE_ROOT, packageVersion } from "../../../src/host/package.js";
import { textOf } from "../../docs/pages.js";
import { caller } from "../../support/broker.js";
import { eventually } from "../../support/scratch.js";
import { lacks, promtool } from "./scrape.js";
import { NOON, PROPERTIES, WatchedRig } from "./watched-rig.js";

/** Every family has a series by its end. The comments give the time in seconds, and then what a's two lanes do. */
async function history() {
  const rig = new WatchedRig({ a: 2, b: 1 });
  rig.backend.target = async () => ({ configuration: {}, properties: PROPERTIES });
  rig.parts.cluster = { answeredAt: NOON - 3000 };
  rig.parts.slurm = { site: { backlog: async () => new Map([["a", 3]]) } };
  await rig.watch();
  await rig.pass(10);
  rig.request("owner", "shared"); // 10: held, free
  await rig.pass(5);
  await rig.submit("first", "owner"); // 15: busy, free
  await rig.submit("second", "owner");
  await rig.pass(4);
  await rig.submit("borrower", null); // 19: busy, busy
  await rig.submit("dropped", null);
  await rig.pass(16);
  await rig.broker.tasks.cancel(caller("nobody"), "dropped");
  await rig.backend.finish("first"); // 35: busy, busy
  await rig.pass(2);
  await rig.backend.finish("second", new QrmiError("vendor_refused", "no")); // 37: held, busy
  rig.request("next", "exclusive");
  await rig.pass(3);
  await rig.submit("last", null);
  rig.broker.drain({ id: "b", reason: "", admin: "root", since: 0, isReserved: false });
  rig.parts.requests.onAnswer("task.submit", { code: "limit_exceeded", limit: "max_queued_tasks" });
  await rig.pass(7); // 47
  return rig;
}

test("the metrics have exact values after a known history", async () => {
  const rig = await history();
  const expected = {
    [`qrmi_build_info{version="${packageVersion()}",protocol="1"}`]: 1,
    'qrmi_resource_info{resource="a",type="scripted",simulated="false"}': 1,
    'qrmi_resource_state{resource="a",state="busy"}': 1,
    'qrmi_resource_state{resource="a",state="idle"}': 0,
    'qrmi_resource_state{resource="b",state="drained"}': 1,
    'qrmi_resource_drained{resource="a"}': 0,
    'qrmi_resource_drained{resource="b"}': 1,
    'qrmi_lanes{resource="a"}': 2,
    'qrmi_lanes_busy{resource="a"}': 1,
    'qrmi_lanes_held_idle{resource="a"}': 1,
    'qrmi_leases_held{resource="a",mode="shared"}': 1,
    'qrmi_leases_held{resource="a",mode="on-demand"}': 1,
    'qrmi_leases_held{resource="a",mode="exclusive"}': 0,
    'qrmi_leases_waiting{resource="a",mode="exclusive"}': 1,
    'qrmi_tasks_queued{resource="a"}': 1,
    'qrmi_tasks_running{resource="a"}': 1,
    'qrmi_oldest_waiting_seconds{resource="a",kind="task"}': 7,
    'qrmi_oldest_waiting_seconds{resource="a",kind="lease"}': 10,
    'qrmi_oldest_waiting_seconds{resource="b",kind="task"}': 0,
    'qrmi_tasks_ended_total{resource="a",outcome="completed"}': 1,
    'qrmi_tasks_ended_total{resource="a",outcome="failed"}': 1,
    'qrmi_tasks_ended_total{resource="a",outcome="cancelled"}': 1,
    'qrmi_tasks_ended_total{resource="b",outcome="failed"}': 0,
    'qrmi_task_failures_total{resource="a",code="vendor_refused"}': 1,
    'qrmi_task_wait_seconds_bucket{le="0.01",resource="a"}': 1,
    'qrmi_task_wait_seconds_bucket{le="15",resource="a"}': 1,
    'qrmi_task_wait_seconds_bucket{le="60",resource="a"}': 2,
    'qrmi_task_wait_seconds_sum{resource="a"}': 20,
    'qrmi_task_run_seconds_bucket{le="1",resource="a"}': 0,
    'qrmi_task_run_seconds_bucket{le="5",resource="a"}': 1,
    'qrmi_task_run_seconds_sum{resource="a"}': 22,
    'qrmi_task_run_seconds_count{resource="a"}': 2,
    'qrmi_task_run_seconds_count{resource="b"}': 0,
    'qrmi_lane_busy_seconds_total{resource="a"}': 22 + 28,
    'qrmi_lane_held_idle_seconds_total{resource="a"}': 5 + 10,
    'qrmi_lane_busy_seconds_total{resource="b"}': 0,
    'qrmi_calibration_age_seconds{resource="a"}': 3 * 3600 + 47,
    'qrmi_calibration_coherence_seconds{resource="a",kind="t1"}': 300e-6,
    'qrmi_calibration_coherence_seconds{resource="a",kind="t2"}': 150e-6,
    'qrmi_calibration_error_ratio{resource="a",kind="one_qubit"}': 0.0003,
    'qrmi_calibration_error_ratio{resource="a",kind="two_qubit"}': 0.005,
    'qrmi_calibration_error_ratio{resource="a",kind="readout"}': 0.03,
    'qrmi_slurm_pending_lanes{resource="a"}': 3,
    qrmi_slurm_last_contact_timestamp_seconds: NOON / 1000 - 3,
    'qrmi_refusals_total{code="limit_exceeded",limit="max_queued_tasks"}': 1,
    qrmi_healthy: 1,
  };
  expect(await rig.scrape()).toMatchObject(expected);
  // A scrape itself adds nothing.
  expect(await rig.scrape()).toMatchObject(expected);
});

test("every metric that an alert or the manual names exists, and the manual names all of ours", async () => {
  const series = Object.keys(await (await history()).scrape());
  const names = new Set(series.map((each) => each.replace(/\{.*/, "").replace(/_(bucket|sum|count)$/, "")));
  const namedIn = (text: string) => new Set(text.match(/\b(qrmi|process|nodejs)_[a-z\d_]*[a-z\d]\b/g));
  const alerts = namedIn(readFileSync(`${PACKAGE_ROOT}/examples/prometheus/alerts.yml`, "utf8"));
  const manual = namedIn(textOf("monitoring.md"));
  expect(alerts.size).toBeGreaterThan(10);
  expect([...alerts, ...manual].filter((name) => !names.has(name))).toEqual([]);
  expect([...names].filter((name) => name.startsWith("qrmi_") && !manual.has(name))).toEqual([]);

  const labels = series.filter((each) => each.startsWith("qrmi_")).flatMap((each) => each.match(/\w+(?==")/g) ?? []);
  expect([...new Set(labels)].sort().join(" ")).toBe(
    "code kind le limit mode operation outcome protocol resource simulated state type version",
  );
});

test.skipIf(lacks("promtool"))("promtool finds no fault in the metrics", async () => {
  const { body, headers } = await (await history()).get("/metrics");
  expect(headers["content-type"]).toBe("text/plain; version=0.0.4; charset=utf-8");
  expect(promtool(["check", "metrics"], body)).toEqual({ status: 0, output: "" });
});

test("what is not known has no series, rather than a 0 that would raise an alert", async () => {
  const rig = await new WatchedRig({ a: 1 }).watch();
  expect(Object.keys(await rig.scrape()).filter((series) => /slurm|calibration/.test(series))).toEqual([]);
});

test("an exclusive lease and a lock hold all lanes, and a task whose result is being fetched holds none", async () => {
  const rig = await new WatchedRig({ a: 3 }).watch();
  const lanes = async () => {
    const metrics = await rig.scrape();
    return ["lanes_busy", "lanes_held_idle", "locks_held", "locks_waiting"].map(
      (name) => metrics[`qrmi_${name}{resource="a"}`],
    );
  };
  rig.request("sole", "exclusive");
  await rig.submit("task", "sole");
  expect(await lanes()).toEqual([1, 2, 0, 0]);
  await rig.backend.running.get("task").execution.completed(1);
  expect(await lanes()).toEqual([0, 3, 0, 0]);
  await rig.backend.finish("task");
  rig.broker.leases.release(caller("sole"), "sole");
  for (const lease of ["one", "two"]) rig.request(lease, "on-demand");
  expect(await lanes()).toEqual([0, 0, 0, 0]);
  for (const lease of ["one", "two"]) rig.broker.locks.request(caller(lease), { id: lease, lease });
  expect(await lanes()).toEqual([0, 3, 1, 1]);
});

test("a task counts once, though its end is first rolled back and it is cleaned up later", async () => {
  const rig = await new WatchedRig({ a: 1 }).watch();
  const cleanUp = vi.fn(async () => {});
  rig.backend.cleanUp = cleanUp;
  await rig.submit("task", null);
  await rig.submit("bystander", null);
  vi.spyOn(rig.store.tasks, "put").mockImplementationOnce(() => {
    throw new Error("disk full");
  });
  await rig.backend.finish("task");
  const ended = async () => (await rig.scrape())['qrmi_tasks_ended_total{resource="a",outcome="completed"}'];
  await eventually(async () => cleanUp.mock.calls.length > 0 && !(await rig.task("task")).needsCleanUp);
  expect(await ended()).toBe(1);
});

test("a resource that leaves the config loses its gauges, and one that comes gets them", async () => {
  const rig = await new WatchedRig({ a: 1, b: 1 }).watch();
  const kept = rig.broker.resources.byName.get("a");
  await rig.scrape();
  rig.broker.reconfigure([kept, { ...kept, definition: { ...kept.definition, name: "c" } }], rig.broker.gate.rules);
  const lanes = Object.keys(await rig.scrape()).filter((series) => series.startsWith("qrmi_lanes{"));
  expect(lanes).toEqual(['qrmi_lanes{resource="a"}', 'qrmi_lanes{resource="c"}']);
});

test("requests make no call to a vendor or Slurm, read no record from the store, and write once a second", async () => {
  const rig = new WatchedRig({ a: 1 });
  const [refresh, backlog] = [vi.fn(async () => {}), vi.fn(async () => new Map())];
  const target = vi.spyOn(rig.backend, "target").mockRejectedValue(new Error("away"));
  Object.assign(rig.backend, { refresh });
  rig.parts.slurm = { site: { backlog } };
  await rig.watch();
  await rig.submit("running", null);
  await rig.submit("queued", null);
  const reads = [rig.store.tasks, rig.store.leases].map((table) => vi.spyOn(table, "where"));
  const calls = [refresh, target, backlog, vi.spyOn(rig.store, "probe"), ...reads];
  const paths = ["/", "/metrics", "/health", "/status.json?span=week"];
  await Promise.all([...paths, ...paths, ...paths].map((path) => rig.get(path)));
  expect(calls.map(({ mock }) => mock.calls.length)).toEqual([1, 1, 1, 1, 0, 0]);
  for (let seconds = 0; seconds < 300; seconds += 5) await rig.pass(5);
  expect(calls.map(({ mock }) => mock.calls.length)).toEqual([61, 2, 11, 1, 0, 0]);
});
