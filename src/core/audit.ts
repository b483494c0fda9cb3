import type { ErrorCode } from "./errors.js";
import type { Mode } from "./lease.js";

export const AUDIT_EVENTS = ["granted", "ended", "refused", "ordered"] as const;

/** It holds no token and no key. */
export interface AuditEntry {
  readonly event: (typeof AUDIT_EVENTS)[number];
  /** Null for a client that has not proved who it is. */
  readonly user: string | null;
  readonly uid: number | null;
  /** The operation that was refused, or that an admin ordered. */
  readonly op?: string | undefined;
  readonly job?: string | undefined;
  readonly account?: string | undefined;
  readonly lease?: string | undefined;
  readonly resources?: readonly string[] | undefined;
  readonly mode?: Mode | undefined;
  readonly code?: ErrorCode | undefined;
  readonly reason?: string | undefined;
  /** How many of this user's lines of this kind have been left out, in a flood, since the last. */
  readonly omitted?: number | undefined;
}

export interface AuditRecord extends AuditEntry {
  readonly format_version: number;
  readonly at: string;
}
