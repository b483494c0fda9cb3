import { type ErrorCode, QrmiError, type VendorReason } from "../core/errors.js";

/**
 * - "busy": the vendor has said "not now". That is waited out, however long it takes.
 * - "broken": no answer, or a server's error. That is tried again for a while.
 * - "denied": the credentials are refused or cannot be read.
 * - "refused": the request itself is, so to repeat it would change nothing.
 */
export type FaultKind = "busy" | "broken" | "denied" | "refused";

const CODES: Record<FaultKind, ErrorCode> = {
  busy: "backend_unavailable",
  broken: "backend_unavailable",
  denied: "authentication_failed",
  refused: "vendor_refused",
};

export interface FaultDetails {
  readonly status?: number | undefined;
  readonly retryAfterMs?: number | undefined;
  /** The request may have taken effect all the same. */
  readonly mayHaveActed?: boolean | undefined;
  readonly vendor?: VendorReason | undefined;
}

/** A call to a vendor that failed. It has no `cause`, as a library's error may hold a request's headers. */
export class VendorFault extends QrmiError implements FaultDetails {
  readonly status: number | undefined;
  readonly retryAfterMs: number | undefined;
  readonly mayHaveActed: boolean;

  constructor(
    readonly kind: FaultKind,
    message: string,
    details: FaultDetails = {},
  ) {
    super(CODES[kind], message, { vendor: details.vendor });
    this.status = details.status;
    this.retryAfterMs = details.retryAfterMs;
    this.mayHaveActed = details.mayHaveActed ?? false;
  }
}

export function kindOf(status: number): FaultKind {
  if (status === 423 || status === 429) return "busy";
  if (status === 408 || status >= 500) return "broken";
  return status === 401 || status === 403 ? "denied" : "refused";
}

export function hasStatus(error: unknown, ...statuses: number[]): error is VendorFault {
  return error instanceof VendorFault && statuses.includes(error.status ?? 0);
}

/** For `catch`: turns the answers that mean "there is none" or "already done" into undefined. */
export function unless(...statuses: number[]): (error: unknown) => undefined {
  return (error) => {
    if (hasStatus(error, ...statuses)) return undefined;
    throw error;
  };
}

/** For instance "IBM failed the job (code 1517): The circuit is too deep. Advice: Make it shorter." */
export function explain(what: string, { code, reason, advice }: VendorReason, status?: number): string {
  const marks = [status && `HTTP ${status}`, code && `code ${code}`].filter(Boolean).join(", ");
  const sentence = (text: string): string => text.trim().replace(/[^.!?]$/, "$&.");
  const head = marks ? `${what} (${marks})` : what;
  return sentence(reason ? `${head}: ${reason}` : head) + (advice ? ` Advice: ${sentence(advice)}` : "");
}
