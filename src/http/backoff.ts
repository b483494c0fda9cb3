import { setTimeout as sleep } from "node:timers/promises";
import { VendorFault } from "./fault.js";

const FIRST_DELAY_MS = 100;
const MAX_DELAY_MS = 15_000;

/** Waits `ms`, or throws the reason of the first signal that is aborted. */
export async function pause(ms: number, ...signals: readonly AbortSignal[]): Promise<void> {
  const wake = new AbortController();
  const onAbort = (): void => wake.abort();
  for (const signal of signals) signal.throwIfAborted();
  for (const signal of signals) signal.addEventListener("abort", onAbort);
  // A timer can fire a millisecond early, and a vendor's wish is a least time.
  if (ms > 0) await sleep(Math.ceil(ms) + 1, undefined, { signal: wake.signal }).catch(() => {});
  for (const signal of signals) signal.removeEventListener("abort", onAbort);
  for (const signal of signals) signal.throwIfAborted();
}

/** The pause after the `count`-th fault in a row. It doubles, is spread at random, and is never less than asked. */
export function delayAfter(count: number, { retryAfterMs = 0 }: Pick<VendorFault, "retryAfterMs">): number {
  return Math.max(Math.min(FIRST_DELAY_MS * 2 ** (count - 1), MAX_DELAY_MS) * (0.75 + Math.random() / 4), retryAfterMs);
}

/** How long each kind of fault may last before it is thrown. A kind that is not named is thrown at once. */
export type Patience = Partial<Record<VendorFault["kind"], number>>;

export interface RetryRules {
  patience(): Patience;
  readonly signals: readonly AbortSignal[];
  onWait?(fault: VendorFault): void;
}

/** Counts one call's faults, and says whether to go on. */
export class Backoff {
  #count = 0;
  #streak: { readonly kind: VendorFault["kind"]; readonly since: number } | undefined;

  constructor(private readonly rules: RetryRules) {}

  /** Throws `error` unless it is a VendorFault for which enough patience is left. Gives the time to wait. */
  bear(error: unknown): number {
    if (!(error instanceof VendorFault)) throw error;
    const now = performance.now();
    if (this.#streak?.kind !== error.kind) this.#streak = { kind: error.kind, since: now };
    const left = this.#streak.since + (this.rules.patience()[error.kind] ?? 0) - now;
    if (left <= (error.retryAfterMs ?? 0)) throw error;
    this.rules.onWait?.(error);
    return Math.max(Math.min(delayAfter(++this.#count, error), left), error.retryAfterMs ?? 0);
  }

  async wait(error: unknown): Promise<void> {
    await pause(this.bear(error), ...this.rules.signals);
  }

  reset(): void {
    this.#count = 0;
    this.#streak = undefined;
  }
}

/** For a call that is safe to repeat. */
export async function retrying<T>(call: () => Promise<T>, rules: RetryRules): Promise<T> {
  for (const backoff = new Backoff(rules); ; ) {
    try {
      return await call();
    } catch (error) {
      await backoff.wait(error);
    }
  }
}
