import { expect, test } from "vitest";
import { QrmiError } from "../../../src/core/errors.js";
import { packageVersion } from "../../../src/host/package.js";
import { duration, percent } from "../../../src/server/monitor/page/figures.js";
import { WatchedRig } from "./watched-rig.js";

const NONE = { shared: 0, exclusive: 0, "on-demand": 0 };

test("/status.json has these fields in format 1, and no others", async () => {
  const rig = new WatchedRig({ a: 2 });
  const qubits = [[{ name: "T1", value: 0.5, unit: "ms" }], [{ name: "T1", value: "none" }], null];
  rig.backend.target = async () => ({
    configuration: {},
    properties: { last_update_date: "2026-03-02T11:00:00", qubits },
  });
  await rig.watch();
  rig.request("lease", "shared");
  await rig.submit("task", null);
  rig.request("next", "exclusive");
  await rig.pass(60);
  const lastMinute = (share: number) => [...new Array(59).fill(null), share];
  const t1 = { count: 1, min: 500, lower_quartile: 500, median: 500, upper_quartile: 500, max: 500 };
  const unknown = { t2: null, one_qubit_error: null, two_qubit_error: null, readout_error: null };
  expect((await rig.get("/status.json")).json()).toEqual({
    format_version: 1,
    version: packageVersion(),
    time: "2026-03-02T12:01:00.000Z",
    started_at: "2026-03-02T12:00:00.000Z",
    health: { status: "ok", problems: [], warnings: [] },
    resources: [
      {
        ...{ name: "a", type: "scripted", simulated: false, qubits: 1, state: "busy", reason: null, drained: false },
        lanes: {
          total: 2,
          busy: [{ program: "sampler", mode: "on-demand", seconds: 60, started: true }],
          held_idle: [{ program: null, mode: "shared", seconds: 60 }],
        },
        leases: { held: { ...NONE, shared: 1, "on-demand": 1 }, waiting: { ...NONE, exclusive: 1 } },
        locks: { held: 0, waiting: 0 },
        queue: {
          ...{ tasks: 0, leases: 1, oldest_task_seconds: null, oldest_lease_seconds: 60, slurm_pending_lanes: null },
          first: [{ program: null, mode: "exclusive", seconds: 60 }],
        },
        calibration: { time: "2026-03-02T11:00:00.000Z", age_seconds: 3660, t1, ...unknown },
        timeline: {
          ...{ span: "hour", start: "2026-03-02T11:01:00.000Z", step_seconds: 60, busy: 0.5, held_idle: 0.5 },
          rows: [
            { first_lane: 1, last_lane: 1, busy: lastMinute(1), held_idle: lastMinute(0) },
            { first_lane: 2, last_lane: 2, busy: lastMinute(0), held_idle: lastMinute(1) },
          ],
        },
      },
    ],
  });
});

test.each([false, true])("no route shows what users or vendors have written; with names: %s", async (showsNames) => {
  const rig = new WatchedRig({ a: 1 });
  const properties = { last_update_date: "PLANTED", qubits: [[{ name: "T1", value: 1, unit: "PLANTED" }]] };
  rig.backend.target = async () => ({ configuration: { backend_name: "PLANTED" }, properties });
  await rig.watch({ showsNames });
  rig.request("PLANTED-token", "shared", ["a"], { outsideJob: "pbs:NAMED", outsideAccount: "pbs:NAMED" });
  rig.request("PLANTED-waiting", "exclusive");
  for (const id of ["completed", "failed", "running", "queued"])
    await rig.submit(`PLANTED-${id}`, "PLANTED-token", { key: `PLANTED-${id}`, wishes: { tags: ["PLANTED"] } });
  await rig.backend.finish("PLANTED-completed", Buffer.from("PLANTED"));
  await rig.backend.finish("PLANTED-failed", new QrmiError("vendor_refused", "PLANTED"));
  const { execution } = rig.backend.running.get("PLANTED-running");
  for (const report of ["accepted", "waiting", "notice", "log"]) await execution[report]("PLANTED");
  rig.broker.drain({ id: "a", reason: "", admin: "NAMED", since: 0, isReserved: false });
  for (const path of ["/", "/status.json", "/metrics", "/health"]) {
    const { status, body } = await rig.get(path);
    const hasNames = showsNames && !/metrics|health/.test(path);
    expect([path, status, /PLANTED/.test(body), /NAMED|"user"/.test(body)]).toEqual([path, 200, false, hasNames]);
  }
});

test("a long queue is counted, and only those that have waited longest are listed", async () => {
  const rig = await new WatchedRig({ a: 1 }).watch();
  rig.request("holder", "exclusive");
  for (let number = 0; number < 12; number++) {
    if (number % 2) rig.request(`lease ${number}`, number % 3 ? "shared" : "exclusive");
    else await rig.submit(`task-${number}`, null);
    await rig.pass(1);
  }
  const { queue } = await rig.resource();
  expect(queue).toMatchObject({ tasks: 6, leases: 6, oldest_task_seconds: 12, oldest_lease_seconds: 11 });
  expect(queue.first.map(({ seconds }) => seconds)).toEqual([12, 11, 10, 9, 8, 7, 6, 5]);
  expect((await rig.get("/")).body).toContain("And 4 more.");
});

test("times have their two largest units, and a small share is not shown as none", () => {
  const times = [0, 0.9, 59.9, 60, 61, 3599, 3659, 90_000].map(duration);
  expect(times).toEqual(["0 s", "0 s", "59 s", "1 min", "1 min 1 s", "59 min 59 s", "1 h", "1 d 1 h"]);
  expect([0, 0.0001, 0.5, 1].map(percent)).toEqual(["0%", "<1%", "50%", "100%"]);
});
