import { Counter, Histogram, type Registry } from "prom-client";
import type { CallOutcome } from "../../backends/backend.js";
import type { Failure } from "../../core/errors.js";
import type { Task } from "../../core/task.js";
import { type Operation, REQUESTS } from "../../protocol/requests.js";
import type { Stretch } from "./meter.js";

/** From a simulator's milliseconds to a day in a vendor's queue. */
const BUCKETS = [0.01, 0.05, 0.25, 1, 5, 15, 60, 300, 900, 3600, 4 * 3600, 24 * 3600];
const CALL_OUTCOMES: readonly CallOutcome[] = ["ok", "busy", "broken", "denied", "refused"];
const UNREADABLE = "unreadable";

/** The metrics that add up events since the service's start. Each label's values are ours or the config's. */
export class Counters {
  readonly #ended;
  readonly #failures;
  readonly #waits;
  readonly #runs;
  readonly #busy;
  readonly #heldIdle;
  readonly #calls;
  readonly #requests;
  readonly #refusals;
  readonly #known = new Set<string>();

  constructor(registry: Registry) {
    const registers = [registry];
    const counter = (name: string, help: string, ...labelNames: string[]): Counter =>
      new Counter({ name, help, labelNames, registers });
    const histogram = (name: string, help: string): Histogram =>
      new Histogram({ name, help, labelNames: ["resource"], buckets: BUCKETS, registers });

    this.#ended = counter("qrmi_tasks_ended_total", "Tasks that have ended.", "resource", "outcome");
    this.#failures = counter("qrmi_task_failures_total", "Tasks that have failed, by error code.", "resource", "code");
    this.#waits = histogram("qrmi_task_wait_seconds", "From submission to start, of ended tasks that started.");
    this.#runs = histogram("qrmi_task_run_seconds", "From start to end, of ended tasks that started.");
    this.#busy = counter("qrmi_lane_busy_seconds_total", "Time that lanes have had a task.", "resource");
    this.#heldIdle = counter(
      "qrmi_lane_held_idle_seconds_total",
      "Time that lanes were held with no task.",
      "resource",
    );
    this.#calls = counter("qrmi_vendor_requests_total", "Requests to a vendor or its bucket.", "resource", "outcome");
    this.#requests = counter("qrmi_requests_total", "Clients' requests that have been answered.", "operation");
    this.#refusals = counter("qrmi_refusals_total", "Clients' requests that got an error.", "code", "limit");
    for (const operation of [...Object.keys(REQUESTS), UNREADABLE]) this.#requests.inc({ operation }, 0);
  }

  /** Starts a resource's series at 0. Prometheus would miss the event that a series begins with. */
  introduce(resource: string, type: string): void {
    if (type !== "simulator") for (const outcome of CALL_OUTCOMES) this.#calls.inc({ resource, outcome }, 0);
    if (this.#known.has(resource)) return;
    this.#known.add(resource);
    for (const outcome of ["completed", "failed", "cancelled"]) this.#ended.inc({ resource, outcome }, 0);
    for (const histogram of [this.#waits, this.#runs]) histogram.zero({ resource });
  }

  spent({ resource, ms, busy, heldIdle }: Stretch): void {
    this.#busy.inc({ resource }, (busy * ms) / 1000);
    this.#heldIdle.inc({ resource }, (heldIdle * ms) / 1000);
  }

  ended({ resource, resourceType, state, error, submittedAt, startedAt, finishedAt }: Task): void {
    if (!this.#known.has(resource)) this.introduce(resource, resourceType);
    this.#ended.inc({ resource, outcome: state });
    if (state === "failed") this.#failures.inc({ resource, code: error?.code ?? "internal" });
    if (startedAt === null || finishedAt === null) return;
    this.#waits.observe({ resource }, Math.max(startedAt - submittedAt, 0) / 1000);
    this.#runs.observe({ resource }, Math.max(finishedAt - startedAt, 0) / 1000);
  }

  called(resource: string, outcome: CallOutcome): void {
    this.#calls.inc({ resource, outcome });
  }

  answered(operation: Operation | undefined, failure: Failure | undefined): void {
    this.#requests.inc({ operation: operation ?? UNREADABLE });
    if (failure) this.#refusals.inc({ code: failure.code, limit: failure.limit ?? "" });
  }
}
