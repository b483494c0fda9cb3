import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { PACKAGE_ROOT } from "../../../src/host/package.js";
import { textOf } from "../../docs/pages.js";
import { scratchFile } from "../../support/scratch.js";
import { lacks, promtool } from "./scrape.js";

const FOLDER = `${PACKAGE_ROOT}/examples/prometheus`;
const RULES = parse(readFileSync(`${FOLDER}/alerts.yml`, "utf8")).groups.flatMap(({ rules }) => rules);

/** A site at work. Each series has its first value, and what each minute adds to it. */
const WELL = {
  up: "1+0",
  qrmi_healthy: "1+0",
  qrmi_disk_free_bytes: "100e9+0",
  qrmi_disk_size_bytes: "1000e9+0",
  qrmi_slurm_last_contact_timestamp_seconds: "0+60",
  qrmi_config_last_reload_successful: "1+0",
  'qrmi_resource_info{resource="a",type="iqm-server",simulated="false"}': "1+0",
  'qrmi_resource_state{resource="a",state="unavailable"}': "0+0",
  'qrmi_resource_drained{resource="a"}': "0+0",
  'qrmi_lanes{resource="a"}': "2+0",
  'qrmi_tasks_queued{resource="a"}': "3+0",
  'qrmi_leases_waiting{resource="a",mode="shared"}': "0+0",
  'qrmi_slurm_pending_lanes{resource="a"}': "0+0",
  'qrmi_lane_busy_seconds_total{resource="a"}': "0+60",
  'qrmi_lane_held_idle_seconds_total{resource="a"}': "0+60",
  'qrmi_tasks_ended_total{resource="a",outcome="completed"}': "0+2",
  'qrmi_tasks_ended_total{resource="a",outcome="failed"}': "0+1",
  'qrmi_vendor_requests_total{resource="a",outcome="ok"}': "0+20",
  'qrmi_vendor_requests_total{resource="a",outcome="broken"}': "0+1",
  'qrmi_calibration_age_seconds{resource="a"}': "86400+60",
};

const IDLE = { lane_busy: "0+0", lane_held_idle: "0+0" };
const HELD = { lane_busy: "0+0", lane_held_idle: "0+120" };

/** What differs from `WELL`, by a part of the series' name, and the one alert that then fires. */
const CASES: [changes: Record<string, string | null>, alert: string | null][] = [
  [{}, null],
  [{ up: "0+0" }, "QrmiDown"],
  [{ healthy: "0+0" }, "QrmiFailing"],
  [{ disk_free: "40e9+0" }, "QrmiDiskLow"],
  [{ disk_free: "2e9+0", disk_size: "4e9+0" }, "QrmiDiskLow"],
  [{ last_contact: "600+0" }, "QrmiSlurmLost"],
  [{ last_contact: null }, null],
  [{ last_reload: "0+0" }, "QrmiReloadFailed"],
  [{ unavailable: "1+0" }, "QrmiResourceUnavailable"],
  [{ unavailable: "1+0", broken: "0+20", drained: "1+0" }, null],
  [IDLE, "QrmiIdleWhileWorkWaits"],
  [{ ...IDLE, queued: "0+0" }, null],
  [{ ...IDLE, drained: "1+0" }, null],
  [HELD, "QrmiHeldButIdle"],
  [{ ...HELD, queued: "0+0", leases_waiting: "1+0" }, "QrmiHeldButIdle"],
  [{ ...HELD, queued: "0+0", pending_lanes: "1+0" }, "QrmiHeldButIdle"],
  [{ ...HELD, queued: "0+0" }, null],
  [{ '"failed"': "0+3" }, "QrmiTasksFailing"],
  [{ '"failed"': "0+0.2", completed: "0+0" }, null],
  [{ broken: "0+20" }, "QrmiVendorFaults"],
  [{ calibration_age: "180000+60" }, "QrmiCalibrationStale"],
  [{ calibration_age: "180000+60", 'simulated="false"': null }, null],
];

test("each alert says what to do, has a case that fires it, and is in the manual", () => {
  expect(new Set(RULES.map(({ alert }) => alert))).toEqual(new Set(CASES.flatMap(([, alert]) => alert ?? [])));
  for (const { alert, annotations, labels } of RULES) {
    expect(Object.keys({ ...labels, ...annotations })).toEqual(["severity", "summary", "action"]);
    expect(textOf("monitoring.md")).toContain(`\`${alert}\``);
  }
});

describe.skipIf(lacks("promtool"))("by promtool", () => {
  test("the config and its rules are sound", () => {
    const output = expect.stringContaining(`${RULES.length} rules found`);
    expect(promtool(["check", "config", `${FOLDER}/prometheus.yml`])).toEqual({ status: 0, output });
  });

  test("each alert fires in its case, and no other does", () => {
    // One run for all, with an instance for each case.
    const input_series = CASES.flatMap(([changes], at) =>
      Object.entries(WELL).flatMap(([series, usual]) => {
        const isChanged = ([part]: [string, unknown]) => new RegExp(`(^|[_{,="])${part}`).test(series);
        const [, values] = Object.entries(changes).find(isChanged) ?? [0, usual];
        const own = series.replace(/\{|$/, `{job="qrmi",instance="${at}",`).replace(/,$/, "}");
        return values === null ? [] : { series: own, values: `${values}x40` };
      }),
    );
    const exp_samples = CASES.flatMap(([, alert], at) =>
      alert ? { labels: `{alertname="${alert}",instance="${at}"}`, value: 1 } : [],
    );
    const expr = 'sum by (alertname, instance) (ALERTS{alertstate="firing"})';
    const tests = [{ interval: "1m", input_series, promql_expr_test: [{ expr, eval_time: "40m", exp_samples }] }];
    const file = scratchFile("test.yml", JSON.stringify({ rule_files: [`${FOLDER}/alerts.yml`], tests }));
    expect(promtool(["test", "rules", file])).toEqual({ status: 0, output: expect.stringContaining("SUCCESS") });
  });
});
