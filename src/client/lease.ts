import { randomBytes } from "node:crypto";
import { QrmiError } from "../core/errors.js";
import type { Mode } from "../core/lease.js";
import type { LeaseInfo } from "../protocol/replies.js";
import type { CallOptions, Connection } from "./connection.js";

export type WaitOptions = Pick<CallOptions, "signal" | "onProgress">;

export interface LockOptions extends WaitOptions {
  /** By default, all of the lease's. */
  readonly resources?: readonly string[];
  readonly timeoutMs?: number | undefined;
}

export function randomId(bytes = 10): string {
  return randomBytes(bytes).toString("hex");
}

/** The right to run tasks on some resources. It ends on `release`, or with the client that acquired it. */
export class Lease implements AsyncDisposable {
  readonly mode: Mode;
  readonly resources: readonly string[];
  /** The lock that this object holds or waits for. */
  lockId: string | undefined;
  isReleased = false;

  constructor(
    private readonly connection: Connection,
    /** A secret: whoever has it can run tasks under this lease. */
    readonly token: string,
    info: LeaseInfo,
  ) {
    this.mode = info.mode;
    this.resources = info.resources;
  }

  /** Runs `work` while no other lease's task runs. It throws if the lock passed the admin's time limit meanwhile. */
  async lock<T>(work: () => T | Promise<T>, options: LockOptions = {}): Promise<T> {
    if (this.lockId) throw new QrmiError("invalid_lock", "locks do not nest. Name all the resources in one lock.");
    const ids = { lease: this.token, lock: randomId() };
    const resources = options.resources && [...options.resources];
    const request = { ...ids, resources, timeout_ms: options.timeoutMs, progress: Boolean(options.onProgress) };
    this.lockId = ids.lock;
    let result: T;
    try {
      await this.connection.call("lock.acquire", request, options);
      result = await work();
    } catch (error) {
      await this.connection.letGo("lock.release", ids);
      throw error;
    } finally {
      this.lockId = undefined;
    }
    // Not `letGo`: only the answer tells whether the lock held to the end.
    await this.connection.call("lock.release", ids, { insistent: true });
    return result;
  }

  /** Resolves when the lease ends, for whatever reason. */
  async ended(): Promise<LeaseInfo> {
    return (await this.connection.call("lease.watch", { lease: this.token }, { insistent: true })).result;
  }

  /** Cancels the lease's unfinished tasks. */
  async release(): Promise<void> {
    this.isReleased = true;
    await this.connection.letGo("lease.release", { lease: this.token });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }
}
