/** Stable codes: clients branch on them, so one is never renamed or reused. docs/protocol.md explains each. */
export type ErrorCode =
  | "bad_request"
  | "unsupported_version"
  | "invalid_input"
  | "invalid_config"
  | "missing_variable"
  | "missing_key"
  | "unsupported_type"
  | "unsupported_payload"
  | "not_authenticated"
  | "permission_denied"
  | "quota_exceeded"
  | "limit_exceeded"
  | "invalid_job"
  | "slurm_unavailable"
  | "unknown_resource"
  | "unknown_task"
  | "conflict"
  | "invalid_lease"
  | "lease_ended"
  | "deadlock"
  | "invalid_lock"
  | "lock_ended"
  | "timeout"
  | "task_not_ready"
  | "task_failed"
  | "task_cancelled"
  | "out_of_memory"
  | "worker_crashed"
  | "backend_unavailable"
  | "authentication_failed"
  | "endpoint_not_allowed"
  | "vendor_refused"
  | "result_too_large"
  | "result_unreachable"
  | "result_expired"
  | "service_unavailable"
  | "already_running"
  | "storage_failed"
  | "output_failed"
  | "containers_unavailable"
  | "internal";

export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
  readonly vendor?: VendorReason | undefined;
  /** With `limit_exceeded`, the limit's name, such as "max_pubs". */
  readonly limit?: string | undefined;
  /** The limit frees up by itself, so the same request is to be sent again. */
  readonly retry?: boolean | undefined;
}

/** What a vendor said about a fault. The failure's message repeats it. */
export interface VendorReason {
  readonly code: string | null;
  readonly reason: string | null;
  readonly advice: string | null;
}

/** A fault that we can explain. Its message is shown to the user as it stands, with no stack trace. */
export class QrmiError extends Error implements Failure {
  override readonly name = "QrmiError";
  readonly vendor: VendorReason | undefined;
  readonly limit: string | undefined;
  readonly retry: boolean | undefined;

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions & Pick<Failure, "vendor" | "limit" | "retry">,
  ) {
    super(message, options);
    this.vendor = options?.vendor;
    this.limit = options?.limit;
    this.retry = options?.retry;
  }

  /** A bundle has a copy of this class, whose errors must count too. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: subclasses inherit this method
    if (this !== QrmiError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return value instanceof Error && value.name === "QrmiError";
  }

  static from({ code, message, vendor, limit, retry }: Failure): QrmiError {
    return new QrmiError(code, message, { vendor, limit, retry });
  }
}

export function toFailure(error: unknown): Failure {
  if (!(error instanceof QrmiError)) return { code: "internal", message: `internal error: ${causeOf(error)}` };
  const { code, message, vendor, limit, retry } = error;
  return { code, message, ...(vendor && { vendor }), ...(limit && { limit }), ...(retry && { retry }) };
}

/** The `code` of a system or library error, such as "ENOENT". */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error ? String(error.code) : undefined;
}

/** The cause alone: Node's "ENOENT: no such file or directory, open 'x'" becomes "no such file or directory". */
export function causeOf(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  return /^E[A-Z]+: ([^,]+),/.exec(message)?.[1] ?? message;
}

/** A mistake in what a user gave. */
export function invalid(message: string): QrmiError {
  return new QrmiError("invalid_input", message);
}
