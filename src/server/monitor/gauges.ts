/** The metrics that are read at each scrape. */
import { Counter, Gauge, type Registry } from "prom-client";
import type { Figure } from "../../core/calibration.js";
import { MODES } from "../../core/lease.js";
import { PROTOCOL_VERSION } from "../../protocol/wire.js";
import type { Disk, Health } from "./health.js";
import type { ResourceStatus } from "./status.js";

export interface Reading {
  readonly version: string;
  readonly health: Health;
  readonly resources: readonly ResourceStatus[];
  readonly clients: number;
  readonly openRequests: number;
  readonly storedBytes: number;
  readonly disk: Disk | null;
  /** Undefined with no Slurm, and null before its first answer. */
  readonly slurmAnsweredAt: number | null | undefined;
  readonly reloads: { readonly applied: number; readonly failed: number; readonly hasLastFailed: boolean };
}

/** A value that is not known has no series. */
type Value = number | boolean | null | undefined;
type Sample = readonly [labels: Readonly<Record<string, string>>, value: Value];

interface Family<From> {
  readonly help: string;
  readonly labels?: readonly string[];
  read(from: From): Value | readonly Sample[];
}

const STATES: readonly ResourceStatus["state"][] = ["idle", "busy", "locked", "drained", "unavailable"];

function by<From, Key extends string>(
  label: string,
  keys: readonly Key[],
  read: (from: From, key: Key) => Value,
): Omit<Family<From>, "help"> {
  return { labels: [label], read: (from) => keys.map((key) => [{ [label]: key }, read(from, key)]) };
}

function medianOf({ calibration }: ResourceStatus, figure: Figure, divisor = 1): Value {
  const spread = calibration?.[figure];
  return spread && spread.median / divisor;
}

const OF_RESOURCE: Record<string, Family<ResourceStatus>> = {
  qrmi_resource_info: {
    help: "Always 1.",
    labels: ["type", "simulated"],
    read: ({ type, simulated }) => [[{ type, simulated: String(simulated) }, 1]],
  },
  qrmi_resource_state: { help: "1 for its state.", ...by("state", STATES, ({ state }, each) => state === each) },
  qrmi_resource_drained: { help: "1 while an admin has drained it.", read: ({ drained }) => drained },
  qrmi_lanes: { help: "Its lanes.", read: ({ lanes }) => lanes.total },
  qrmi_lanes_busy: { help: "Lanes that have a task.", read: ({ lanes }) => Math.min(lanes.busy.length, lanes.total) },
  qrmi_lanes_held_idle: { help: "Lanes that are held, and have no task.", read: ({ lanes }) => lanes.held_idle.length },
  qrmi_leases_held: { help: "Granted leases.", ...by("mode", MODES, ({ leases }, mode) => leases.held[mode]) },
  qrmi_leases_waiting: { help: "Waiting leases.", ...by("mode", MODES, ({ leases }, mode) => leases.waiting[mode]) },
  qrmi_locks_held: { help: "1 while it is locked.", read: ({ locks }) => locks.held },
  qrmi_locks_waiting: { help: "Waiting locks.", read: ({ locks }) => locks.waiting },
  qrmi_tasks_queued: { help: "Tasks that wait for a lane.", read: ({ queue }) => queue.tasks },
  qrmi_tasks_running: {
    help: "Tasks that the resource has begun, and not finished.",
    read: ({ lanes }) => lanes.busy.filter(({ started }) => started).length,
  },
  qrmi_oldest_waiting_seconds: {
    help: "The longest wait so far for a lane or a grant, or 0.",
    ...by("kind", ["task", "lease"] as const, ({ queue }, kind) => queue[`oldest_${kind}_seconds`] ?? 0),
  },
  qrmi_slurm_pending_lanes: {
    help: "Lanes that Slurm's jobs with no lease yet have asked for.",
    read: ({ queue }) => queue.slurm_pending_lanes,
  },
  qrmi_calibration_age_seconds: { help: "Since its calibration.", read: ({ calibration }) => calibration?.age_seconds },
  qrmi_calibration_coherence_seconds: {
    help: "The median over its qubits.",
    ...by("kind", ["t1", "t2"] as const, (resource, kind) => medianOf(resource, kind, 1e6)),
  },
  qrmi_calibration_error_ratio: {
    help: "The median over its qubits or gates.",
    ...by("kind", ["one_qubit", "two_qubit", "readout"] as const, (each, kind) => medianOf(each, `${kind}_error`)),
  },
};

const OF_SERVICE: Record<string, Family<Reading>> = {
  qrmi_build_info: {
    help: "Always 1.",
    labels: ["version", "protocol"],
    read: ({ version }) => [[{ version, protocol: String(PROTOCOL_VERSION) }, 1]],
  },
  qrmi_healthy: { help: "1 while /health answers 200.", read: ({ health }) => health.status !== "failing" },
  qrmi_clients: { help: "Connected clients.", read: ({ clients }) => clients },
  qrmi_requests_open: { help: "Requests that wait for their answer.", read: ({ openRequests }) => openRequests },
  qrmi_stored_bytes: { help: "Payloads, results and logs in the store.", read: ({ storedBytes }) => storedBytes },
  qrmi_disk_free_bytes: { help: "Free space for the state folder.", read: ({ disk }) => disk?.freeBytes },
  qrmi_disk_size_bytes: { help: "The size of the state folder's file system.", read: ({ disk }) => disk?.sizeBytes },
  qrmi_slurm_last_contact_timestamp_seconds: {
    help: "When Slurm last answered, or 0.",
    read: ({ slurmAnsweredAt: time }) => (time === undefined ? null : (time ?? 0) / 1000),
  },
  qrmi_config_reloads_total: {
    help: "Reloads of the config.",
    ...by("outcome", ["applied", "failed"] as const, ({ reloads }, outcome) => reloads[outcome]),
  },
  qrmi_config_last_reload_successful: { help: "0 after a failed reload.", read: (now) => !now.reloads.hasLastFailed },
};

const samplesOf = (read: Value | readonly Sample[]): readonly Sample[] =>
  typeof read === "object" && read !== null ? read : [[{}, read]];

function forEachResource({ help, labels = [], read }: Family<ResourceStatus>): Family<Reading> {
  const ofOne = (status: ResourceStatus): Sample[] =>
    samplesOf(read(status)).map(([others, value]) => [{ resource: status.name, ...others }, value]);
  return { help, labels: ["resource", ...labels], read: ({ resources }) => resources.flatMap(ofOne) };
}

/** Registers them, and gives the function that sets them all. */
export function registerGauges(registry: Registry): (reading: Reading) => void {
  const families = [
    ...Object.entries(OF_RESOURCE).map(([name, family]) => [name, forEachResource(family)] as const),
    ...Object.entries(OF_SERVICE),
  ];
  const metrics = families.map(([name, { help, labels: labelNames = [], read }]) => {
    const settings = { name, help, labelNames, registers: [registry] };
    return { read, metric: name.endsWith("_total") ? new Counter(settings) : new Gauge(settings) };
  });
  return (reading) => {
    for (const { metric, read } of metrics) {
      // A reset leaves a metric that has no labels at 0.
      metric.reset();
      metric.remove({});
      for (const [labels, value] of samplesOf(read(reading))) if (value != null) metric.inc(labels, Number(value));
    }
  };
}
