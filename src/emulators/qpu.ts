/** One backend of a service: its documents, its state, and the queue of jobs that it runs one at a time. */
import { totalmem } from "node:os";
import { WorkerPool } from "../backends/simulator/pool.js";
import { pythonSearch } from "../backends/simulator/python.js";
import type { JsonObject } from "../core/json.js";
import type { Target } from "../core/resource.js";
import { MAX_BODY_BYTES } from "../core/task.js";
import { deviceFor } from "./device.js";
import { execute } from "./execution.js";
import { Refusal } from "./http.js";
import type { Job } from "./job.js";
import type { Settings } from "./settings.js";

export type Context = ConstructorParameters<typeof WorkerPool>[2];

export interface Condition {
  readonly status: "online" | "paused" | "offline";
  readonly locked: boolean;
  readonly message: string;
}
const AVAILABLE: Condition = { status: "online", locked: false, message: "" };

export class Qpu {
  /** Picks the job to run next among those that could start, which are in order of arrival. */
  choose: (ready: readonly Job[]) => Job | undefined = (ready) => ready[0];
  readonly #device: Target;
  readonly #pool: WorkerPool;
  readonly #taskMs: number;
  #condition = AVAILABLE;
  #recalibratedAt: Date | null = null;
  #waiting: Job[] = [];
  #isBusy = false;

  constructor(
    readonly name: string,
    settings: Settings,
    context: Context,
  ) {
    this.#device = deviceFor(name, settings);
    this.#taskMs = settings.taskMs;
    const bytes = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
    const setup = {
      name,
      memory_mb: Math.floor(bytes / 2 / settings.backends.length / 2 ** 20),
      max_result_bytes: MAX_BODY_BYTES,
      qpy_version: 17,
      device: {
        // IBM still publishes max_shots, but limits a job's executions instead.
        configuration: { ...this.configuration, max_shots: null },
        properties: settings.noisy ? this.#device.properties : null,
      },
    };
    this.#pool = new WorkerPool(setup, pythonSearch(undefined, ".", context), context);
  }

  get configuration(): JsonObject {
    return this.#device.configuration;
  }

  get properties(): JsonObject {
    const { properties } = this.#device;
    if (!properties) throw new Refusal(404, 1216, `The backend ${this.name} has no properties.`);
    return this.#recalibratedAt ? { ...properties, last_update_date: this.#recalibratedAt.toISOString() } : properties;
  }

  get condition(): Condition {
    return this.#condition;
  }

  get queueLength(): number {
    return this.#waiting.filter((job) => !job.isFinal).length;
  }

  /** Resolves when a simulator is ready, which may first have to be installed. */
  async warmUp(signal: AbortSignal, onProgress: (progress: string) => void): Promise<void> {
    this.#pool.giveBack(await this.#pool.take(signal, onProgress));
  }

  change(changes: Partial<Condition>): void {
    this.#condition = { ...this.#condition, ...changes };
    this.wake();
  }

  recalibrate(): void {
    this.#recalibratedAt = new Date(Math.max(Date.now(), (this.#recalibratedAt?.getTime() ?? 0) + 1));
  }

  reset(): void {
    this.#recalibratedAt = null;
    this.change(AVAILABLE);
  }

  add(job: Job): void {
    this.#waiting.push(job);
    void job.released.then(() => this.wake());
    this.wake();
  }

  /** Starts the next job if there is one that may run. Called whenever that could have changed. */
  wake(): void {
    this.#waiting = this.#waiting.filter((job) => !job.isFinal);
    if (this.#isBusy || this.#condition.status !== "online") return;
    const job = this.choose(this.#waiting.filter((each) => each.mayStart));
    if (!job) return;
    this.#waiting.splice(this.#waiting.indexOf(job), 1);
    this.#isBusy = true;
    void execute(job, this.#pool, this.#taskMs).then(() => {
      this.#isBusy = false;
      this.wake();
    });
  }

  close(): Promise<void> {
    return this.#pool.close();
  }
}

export function findQpu(qpus: readonly Qpu[], name: string): Qpu {
  const qpu = qpus.find((each) => each.name === name);
  if (!qpu) throw new Refusal(404, 1216, `There is no backend ${name}.`);
  return qpu;
}
