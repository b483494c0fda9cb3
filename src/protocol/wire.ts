/** The parts of the protocol that a client needs at run time. No schemas here: loading zod would slow every `qrun`. */
import type { Failure } from "../core/errors.js";

export const PROTOCOL_VERSION = 1;

/** For requests. The service does not read a longer one, so its refusal could not name the request. */
export const MAX_HEADER_BYTES = 64 * 1024;

export const PROBE = JSON.stringify({ v: PROTOCOL_VERSION, event: "probe" });

/** Every header that the service sends has `v` and one of `result`, `error`, `progress`, `part` and `event`. */
export interface ServiceHeader {
  readonly v: number;
  readonly id?: string | null;
  readonly result?: unknown;
  readonly error?: Failure;
  readonly progress?: string;
  readonly part?: Part;
  /** Beside `result`: the copy whose parts make up the frame that the answer lacks. */
  readonly parts?: string;
  readonly event?: "probe";
}

/** A piece of a result. Each download or reading of it is another copy, and those of two copies do not mix. */
export interface Part {
  readonly copy: string;
  readonly offset: number;
  readonly total: number;
}

/**
 * Over TCP the kernel notices a dead peer within 8 s, however busy or even stopped the peer's process is.
 * ZeroMQ's own heartbeats are left off, because they would take the lease from a process stopped in a debugger.
 */
export const LIVENESS_OPTIONS = {
  tcpKeepalive: 1,
  tcpKeepaliveIdle: 2,
  tcpKeepaliveInterval: 2,
  tcpKeepaliveCount: 3,
  tcpMaxRetransmitTimeout: 8000,
} as const;
