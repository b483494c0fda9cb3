import { setTimeout as sleep } from "node:timers/promises";

const MAX_DELAY_MS = 30_000;

/** Repeats `step` until it succeeds or `stop` is aborted. An error's `retryAfterMs`, a vendor's wish, is honoured. */
export async function persevere(
  step: () => Promise<void>,
  stop: AbortSignal,
  onError: (error: unknown) => void,
): Promise<void> {
  for (let delayMs = 100; !stop.aborted; delayMs = Math.min(delayMs * 2, MAX_DELAY_MS)) {
    try {
      return await step();
    } catch (error) {
      if (stop.aborted) return;
      onError(error);
      const wish = error instanceof Error && "retryAfterMs" in error ? Number(error.retryAfterMs) || 0 : 0;
      await sleep(Math.max(delayMs, wish), undefined, { signal: stop }).catch(() => {});
    }
  }
}

/** The same for a step that must not be skipped: it is tried at least once, and a stop before its success is thrown. */
export async function insist(step: () => void, stop: AbortSignal, onError: (error: unknown) => void): Promise<void> {
  let isDone = false;
  const attempt = async (): Promise<void> => {
    step();
    isDone = true;
  };
  await (stop.aborted ? attempt() : persevere(attempt, stop, onError));
  if (!isDone) throw stop.reason;
}
