import { setMaxListeners } from "node:events";
import { constants } from "node:os";
import type { ErrorCode, QrmiError } from "../src/core/errors.js";
import { EXIT_ALREADY_RUNNING } from "../src/protocol/address.js";

/** Scripts depend on these. docs/qrun.md lists them. */
export const EXIT = {
  failed: 1,
  badInput: 2,
  unavailable: 3,
  lease: 4,
  cancelled: 5,
  output: 6,
  alreadyRunning: EXIT_ALREADY_RUNNING,
  denied: 8,
  unusableState: 9,
  internal: 70,
} as const;

const BY_CODE: Record<ErrorCode, number> = {
  task_failed: EXIT.failed,
  out_of_memory: EXIT.failed,
  worker_crashed: EXIT.failed,
  task_not_ready: EXIT.failed,
  vendor_refused: EXIT.failed,
  result_too_large: EXIT.failed,
  result_unreachable: EXIT.failed,
  result_expired: EXIT.failed,
  endpoint_not_allowed: EXIT.denied,
  authentication_failed: EXIT.denied,
  not_authenticated: EXIT.denied,
  permission_denied: EXIT.denied,
  quota_exceeded: EXIT.denied,
  limit_exceeded: EXIT.denied,
  invalid_job: EXIT.lease,
  slurm_unavailable: EXIT.unavailable,
  bad_request: EXIT.badInput,
  invalid_input: EXIT.badInput,
  unsupported_payload: EXIT.badInput,
  invalid_config: EXIT.badInput,
  missing_variable: EXIT.badInput,
  missing_key: EXIT.badInput,
  unsupported_type: EXIT.badInput,
  unknown_resource: EXIT.badInput,
  unknown_task: EXIT.badInput,
  conflict: EXIT.badInput,
  unsupported_version: EXIT.unavailable,
  service_unavailable: EXIT.unavailable,
  backend_unavailable: EXIT.unavailable,
  storage_failed: EXIT.unavailable,
  containers_unavailable: EXIT.unavailable,
  invalid_lease: EXIT.lease,
  lease_ended: EXIT.lease,
  deadlock: EXIT.lease,
  invalid_lock: EXIT.lease,
  lock_ended: EXIT.lease,
  timeout: EXIT.lease,
  task_cancelled: EXIT.cancelled,
  output_failed: EXIT.output,
  already_running: EXIT.alreadyRunning,
  internal: EXIT.internal,
};

export const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

export class Interrupted extends Error {
  readonly code = "interrupted";

  constructor(readonly signal: NodeJS.Signals) {
    super(`stopped by ${signal}.`);
  }
}

export function signalExitCode(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

export function exitCodeOf(error: QrmiError | Interrupted): number {
  // A newer service may send a code that this release does not know.
  return error instanceof Interrupted ? signalExitCode(error.signal) : (BY_CODE[error.code] ?? EXIT.failed);
}

/** Turns the first stop signal into an abort, so that `work` can tidy up. A second one ends the process at once. */
export async function interruptible<T>(
  work: (signal: AbortSignal) => Promise<T>,
  signals: readonly NodeJS.Signals[] = STOP_SIGNALS,
): Promise<T> {
  const stop = new AbortController();
  // Each shard or request under way listens, and beyond ten Node would warn the user of a leak.
  setMaxListeners(0, stop.signal);
  const onSignal = (signal: NodeJS.Signals): void => {
    if (stop.signal.aborted) process.exit(signalExitCode(signal));
    stop.abort(new Interrupted(signal));
  };
  for (const signal of signals) process.on(signal, onSignal);
  try {
    return await work(stop.signal);
  } finally {
    for (const signal of signals) process.off(signal, onSignal);
  }
}
