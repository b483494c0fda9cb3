import { delayAfter, pause } from "../../http/backoff.js";
import { VendorFault } from "../../http/fault.js";
import type { Work } from "../image/work.js";
import { TimedOut } from "./link.js";

/** Beyond ENROOT_TRANSFER_RETRIES, whose default of none would let one dropped connection end a pull. */
const OWN_RETRIES = 2;
const MAX_BUSY_MS = 120_000;
const BUSY_DELAY_MS = 1000;

/** Tries `call` again after a passing fault. An attempt that moved `progress` on is not counted as a failure. */
export async function patiently<T>(call: () => Promise<T>, work: Work, progress: () => number = () => 0): Promise<T> {
  const { transferRetries } = work.settings;
  let [failures, timeouts, refusals, busyMs, reached] = [0, 0, 0, 0, progress()];
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof VendorFault) || (error.kind !== "busy" && error.kind !== "broken")) throw error;
      if (progress() > reached) [failures, reached] = [0, progress()];
      const isBusy = error.kind === "busy";
      const retryAfterMs = error.retryAfterMs ?? (isBusy ? BUSY_DELAY_MS : 0);
      const delay = delayAfter(isBusy ? ++refusals : ++failures, { retryAfterMs });
      if (retryAfterMs > 0) busyMs += delay;
      if (error instanceof TimedOut && ++timeouts > transferRetries) throw error;
      if (busyMs > MAX_BUSY_MS || failures > transferRetries + OWN_RETRIES) throw error;
      if (isBusy) work.onProgress?.(`waiting, as the registry asks: ${error.message}`);
      await pause(delay, ...(work.signal ? [work.signal] : []));
    }
  }
}
