import { QrmiError } from "../../core/errors.js";
import { atLimit } from "../../core/limits.js";
import { MAX_BODY_BYTES } from "../../core/task.js";
import type { BackendContext } from "../backend.js";
import { Benches } from "./benches.js";
import { WorkerPool } from "./pool.js";
import { pythonSearch } from "./python.js";
import { Readings } from "./readings.js";
import type { Preparation, Prepared } from "./worker.js";

/** Transpiling takes whole cores of the service's machine. The one that no user can fill is for the others. */
const AT_ONCE = { all: 3, each: 2 };
const WORK_MB = 4096;
const MAX_MS = 600_000;
const IDLE_MS = 300_000;

/** Checks, converts and transpiles users' circuits, in workers of its own that exist only while they are wanted. */
export class Preparer {
  #pool: WorkerPool | undefined;
  /** They outlast the workers, as a loop's turns may be further apart than those stay. */
  readonly #readings = new Readings();
  #busy = 0;
  readonly #benches = new Benches(AT_ONCE);
  #idle: NodeJS.Timeout | undefined;

  constructor(private readonly context: BackendContext) {}

  /** `owner` may have `most` preparations under way or waiting. */
  async prepare(
    { owner, most }: { readonly owner: string; readonly most: number },
    what: Preparation,
    payload: Buffer,
    signal: AbortSignal,
    report: (progress: string) => void,
  ): Promise<Prepared> {
    const own = this.#benches.countOf(owner);
    if (own >= most) throw atLimit("max_preparations", most, `you have ${own} payloads being checked or transpiled`);
    report("waiting for the service to finish checking other circuits");
    const leave = await this.#benches.take(owner, signal);
    clearTimeout(this.#idle);
    this.#busy += 1;
    try {
      const setup = {
        name: "checker",
        memory_mb: 16,
        max_result_bytes: MAX_BODY_BYTES,
        qpy_version: what.qpy_version,
        device: null,
      };
      const { context } = this;
      this.#pool ??= new WorkerPool(setup, pythonSearch(undefined, ".", context), context, WORK_MB, this.#readings);
      return await this.#work(this.#pool, what, payload, signal, report);
    } finally {
      leave();
      if (--this.#busy === 0) this.#idle = setTimeout(() => void this.close(), IDLE_MS).unref();
    }
  }

  async close(): Promise<void> {
    clearTimeout(this.#idle);
    const pool = this.#pool;
    this.#pool = undefined;
    await pool?.close();
  }

  async #work(
    pool: WorkerPool,
    what: Preparation,
    payload: Buffer,
    signal: AbortSignal,
    report: (progress: string) => void,
  ): Promise<Prepared> {
    const worker = await pool.take(signal, (progress) =>
      report(progress.replace("starting the simulator", "loading Qiskit")),
    );
    report(`${what.action === "transpile" ? "transpiling" : "checking"} the circuits for ${what.name}`);
    let isLate = false;
    const stop = (): unknown => worker.kill();
    const timer = setTimeout(() => {
      isLate = true;
      stop();
    }, MAX_MS);
    signal.addEventListener("abort", stop);
    try {
      return await worker.prepare(what, payload);
    } catch (error) {
      signal.throwIfAborted();
      if (!isLate) throw error;
      throw new QrmiError(
        "invalid_input",
        `the circuits took over ${MAX_MS / 60_000} minutes to prepare. Transpile them in your job, and send QPY.`,
      );
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", stop);
      if (signal.aborted || isLate) await worker.kill();
      pool.giveBack(worker);
    }
  }
}
