import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import { path, wholeNumber } from "../../config/values.js";
import { causeOf, QrmiError } from "../../core/errors.js";
import type { ResourceDefinition, Target } from "../../core/resource.js";
import { MAX_BODY_BYTES, PRIMITIVES } from "../../core/task.js";
import { machineMemoryBytes } from "../../host/means.js";
import type { Backend, BackendContext, BackendType, Description, Execution, Outcome } from "../backend.js";
import { type Device, loadDevice } from "./device.js";
import { WorkerPool } from "./pool.js";
import { pythonSearch } from "./python.js";

/** The worker refuses to start on a Qiskit that cannot read this version. */
export const QPY_VERSION = 17;

/** After this many restarts under one task, that task is the likely cause. */
const MAX_INTERRUPTIONS = 10;

const RETRY_MS = 30_000;

const SETTINGS = z.object({
  configuration: path.optional(),
  properties: path.optional(),
  memory_mb: wholeNumber(16, 2 ** 30).optional(),
  python: path.optional(),
});

export const simulatorType: BackendType<typeof SETTINGS> = {
  settings: SETTINGS,
  review: (settings, place) => {
    try {
      loadDevice(place, settings);
      return [];
    } catch (error) {
      return [{ level: "error", key: "configuration", message: causeOf(error) }];
    }
  },
  create: async (definition, settings, context) => new Simulator(definition, settings, context),
};

/** Qiskit Aer, in a Python worker for each lane in use. */
class Simulator implements Backend {
  readonly isFree = true;
  readonly #device: Device;
  readonly #pool: WorkerPool;
  #nextRetry = 0;

  constructor(
    private readonly definition: ResourceDefinition,
    settings: z.output<typeof SETTINGS>,
    context: BackendContext,
  ) {
    this.#device = loadDevice(definition, settings);
    const setup = {
      name: definition.name,
      memory_mb: settings.memory_mb ?? defaultMemoryMb(definition.lanes),
      max_result_bytes: MAX_BODY_BYTES,
      qpy_version: QPY_VERSION,
      device: this.#device.restricted ? this.#device.target : null,
    };
    this.#pool = new WorkerPool(setup, pythonSearch(settings.python, definition.folder, context), context);
    if (this.#pool.keepsWarm) this.#pool.warmUp();
  }

  describe(): Description {
    const { qubits, restricted: needsTranspiling } = this.#device;
    const programs = [...PRIMITIVES, "executor"] as const;
    return {
      simulated: true,
      programs,
      qubits,
      needsTranspiling,
      qpyVersion: QPY_VERSION,
      trouble: this.#pool.trouble,
    };
  }

  /** While it is unavailable no task may come to try again. */
  async refresh(): Promise<void> {
    if (this.#pool.trouble === null || performance.now() < this.#nextRetry) return;
    this.#nextRetry = performance.now() + RETRY_MS;
    this.#pool.warmUp();
  }

  async target(): Promise<Target> {
    return this.#device.target;
  }

  async run(execution: Execution): Promise<Outcome> {
    const { task, signal } = execution;
    const payload = await execution.payload();
    const worker = await this.#pool.take(signal, execution.waiting);
    // Aer cannot be interrupted, so a cancel costs the worker.
    const stop = (): unknown => worker.kill();
    signal.addEventListener("abort", stop);
    try {
      signal.throwIfAborted();
      execution.running();
      return { ...(await worker.run(task.program, payload, execution.log)), calibratedAt: this.#device.calibratedAt };
    } finally {
      signal.removeEventListener("abort", stop);
      if (signal.aborted) await worker.kill();
      this.#pool.giveBack(worker);
    }
  }

  /** A worker dies with its service and has cost nothing, so the task simply runs again. */
  async resume(execution: Execution): Promise<Outcome> {
    const { interruptions } = execution.task;
    if (interruptions >= MAX_INTERRUPTIONS) {
      throw new QrmiError(
        "task_failed",
        `the service stopped ${interruptions} times during this task, so it was given up.`,
      );
    }
    execution.log("The service was restarted, and the simulation began again.\n");
    return this.run(execution);
  }

  /** The workers have been set up with the device's files and with their share of memory. */
  canAdopt({ settings, lanes, ...definition }: ResourceDefinition): boolean {
    const device = loadDevice(definition, settings as z.output<typeof SETTINGS>);
    return isDeepStrictEqual(
      [settings, lanes, device],
      [this.definition.settings, this.definition.lanes, this.#device],
    );
  }

  close(): Promise<void> {
    return this.#pool.close();
  }
}

/** Three quarters of what the machine or its cgroup allows, shared among the lanes. */
function defaultMemoryMb(lanes: number): number {
  return Math.max(Math.floor((machineMemoryBytes() * 0.75) / lanes / 2 ** 20), 16);
}
