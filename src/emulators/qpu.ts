/** One backend of a service: its state, and the queue of jobs that it runs one at a time. */
import type { WorkerPool } from "../backends/simulator/pool.js";
import { QPY_VERSION } from "../backends/simulator/simulator.js";
import type { WorkerSetup } from "../backends/simulator/worker.js";
import { MAX_BODY_BYTES } from "../core/task.js";
import { machineMemoryBytes } from "../host/means.js";
import { execute, type Pool } from "./execution.js";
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
  /** The times at which it was calibrated anew, in order. */
  recalibrations: readonly Date[] = [];
  #condition = AVAILABLE;
  #waiting: Job[] = [];
  #isBusy = false;

  constructor(
    readonly name: string,
    private readonly pool: Pool,
    private readonly settings: Settings,
  ) {}

  get condition(): Condition {
    return this.#condition;
  }

  get queueLength(): number {
    return this.#waiting.filter((job) => !job.isFinal).length;
  }

  /** From 1. Null for a job that does not wait. */
  placeOf(job: Job): number | null {
    return this.#waiting.filter((each) => !each.isFinal).indexOf(job) + 1 || null;
  }

  /** Resolves when a simulator is ready, which may first have to be installed. */
  async warmUp(signal: AbortSignal, onProgress: (progress: string) => void): Promise<void> {
    this.pool.giveBack(await this.pool.take(signal, onProgress));
  }

  change(changes: Partial<Condition>): void {
    this.#condition = { ...this.#condition, ...changes };
    this.wake();
  }

  recalibrate(): void {
    const latest = this.recalibrations.at(-1)?.getTime() ?? 0;
    this.recalibrations = [...this.recalibrations, new Date(Math.max(Date.now(), latest + 1))];
  }

  reset(): void {
    this.recalibrations = [];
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
    void execute(job, this.pool, this.settings).then(() => {
      this.#isBusy = false;
      this.wake();
    });
  }

  close(): Promise<void> {
    return this.pool.close();
  }
}

/** The set-up of a worker for any device. `sharers` such workers take half of the machine's memory. */
export function workerSetup(name: string, sharers: number): WorkerSetup {
  const memory_mb = Math.floor(machineMemoryBytes() / 2 / sharers / 2 ** 20);
  return { name, memory_mb, max_result_bytes: MAX_BODY_BYTES, qpy_version: QPY_VERSION, device: null };
}

export function findQpu<Q extends Qpu>(qpus: readonly Q[], name: string): Q {
  const qpu = qpus.find((each) => each.name === name);
  if (!qpu) throw new Refusal(404, 1216, `There is no backend ${name}.`);
  return qpu;
}
