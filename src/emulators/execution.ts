/** One job's turn on a QPU: the vendor's checks, the simulation, and the faults that were armed for it. */
import { setTimeout as sleep } from "node:timers/promises";
import type { WorkerPool } from "../backends/simulator/pool.js";
import type { Worker } from "../backends/simulator/worker.js";
import { causeOf, QrmiError } from "../core/errors.js";
import type { JsonObject } from "../core/json.js";
import { MAX_TIMER_MS } from "./faults.js";
import { type Job, JobFailure, parseInput, RAN_TOO_LONG, type Reason } from "./job.js";
import { paramsProblem } from "./params.js";

const CODES = { unsupported: 1517, tooMany: 1520, invalid: 3211, internal: 9707 };
const MAX_EXECUTIONS = 10_000_000;
/** A worker that finishes this soon after a cancel is kept, since a new one takes seconds to start. */
const GRACE_MS = 250;

/** Leaves the job final, whatever happens. */
export async function execute(job: Job, pool: WorkerPool, leastMs: number): Promise<void> {
  const { signal } = job;
  let limit: NodeJS.Timeout | undefined;
  let worker: Worker | undefined;
  try {
    const input = await job.takeInput();
    worker = await pool.take(signal, () => {});
    signal.throwIfAborted();
    job.start();
    if (job.fault("hold")) await Promise.race([job.released, job.ended]);
    signal.throwIfAborted();

    const timeOut = (): void => job.end("Cancelled", ranTooLong(job));
    limit = setTimeout(timeOut, Math.min(job.order.limitSeconds * 1000, MAX_TIMER_MS));
    const least = sleep(Math.max(leastMs, job.fault("slow")?.ms ?? 0), undefined, { signal });
    const [outcome] = await Promise.allSettled([simulate(job, input, worker), least]);
    signal.throwIfAborted();
    clearTimeout(limit);

    if (job.fault("timeout")) return timeOut();
    if (job.fault("fail")) return job.end("Failed", injectedFailure(job));
    if (outcome.status === "rejected") throw outcome.reason;
    if (!job.fault("no-result")) await job.deliver(outcome.value);
    job.end("Completed");
  } catch (error) {
    fail(job, error);
  } finally {
    clearTimeout(limit);
    if (worker) pool.giveBack(worker);
  }
}

export function fail(job: Job, error: unknown): void {
  const { code, message, solution } = explain(error);
  job.end("Failed", { code: job.reasonCode(code), message, solution });
}

async function simulate(job: Job, input: Buffer, worker: Worker): Promise<Buffer> {
  const { program } = job.order;
  const params = parseInput(input);
  const problem = paramsProblem(program, params);
  if (problem) throw new QrmiError("invalid_input", problem);
  const isPlain = program !== "executor" && !job.typedByDefault && !("support_qiskit" in (params as JsonObject));
  const payload = isPlain ? Buffer.from(JSON.stringify({ ...(params as JsonObject), support_qiskit: false })) : input;

  // Aer cannot be interrupted, so stopping it costs the worker.
  let killing: NodeJS.Timeout | undefined;
  const stop = (): void => {
    killing = setTimeout(() => worker.kill(), GRACE_MS);
  };
  job.signal.addEventListener("abort", stop);
  try {
    const { result, usage } = await worker.run(program, payload, (text) => job.note(text));
    if ((usage.shots ?? 0) <= MAX_EXECUTIONS) return result;
    const message = `The job has ${usage.shots} executions, and the limit is ${MAX_EXECUTIONS}.`;
    throw new JobFailure(CODES.tooMany, message, "Split the shots or the sweep over several jobs.");
  } finally {
    job.signal.removeEventListener("abort", stop);
    clearTimeout(killing);
  }
}

function explain(error: unknown): Reason {
  if (error instanceof JobFailure) return error;
  const cause = causeOf(error);
  if (!(error instanceof QrmiError) || error.code !== "invalid_input") {
    return { code: CODES.internal, message: `Internal error: ${cause}`, solution: "Try the job again." };
  }
  const misfit = /^(.*) Transpile the circuit for /.exec(cause)?.[1];
  if (misfit) {
    const solution = "Transpile the circuits for this backend, then submit them again.";
    return { code: CODES.unsupported, message: `The backend does not support the circuit: ${misfit}`, solution };
  }
  return { code: CODES.invalid, message: `The job is not valid: ${cause}`, solution: "Correct the job's input." };
}

function ranTooLong({ order }: Job): Reason {
  return {
    code: RAN_TOO_LONG,
    message: `The job ran too long: its limit was ${order.limitSeconds} seconds.`,
    solution: "Raise the job's time limit, or give it less work.",
  };
}

function injectedFailure(job: Job): Reason {
  const fault = job.fault("fail");
  return {
    code: fault?.code ?? job.reasonCode(CODES.internal),
    message: fault?.reason ?? "The emulator was told to fail this job.",
    solution: fault?.solution ?? "Try the job again.",
  };
}
