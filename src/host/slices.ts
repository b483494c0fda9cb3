import type { Steps } from "../core/steps.js";

/** A request takes several turns of the event loop, and waits this long in each. */
const SLICE_MS = 2;

const paused: (() => void)[] = [];

/** Long works take turns, one in each turn of the event loop, so a request waits no longer however many there are. */
export function nextSlice(): Promise<void> {
  return new Promise((resume) => {
    if (paused.push(resume) === 1) setImmediate(resumeOne);
  });
}

function resumeOne(): void {
  paused.shift()?.();
  if (paused.length > 0) setImmediate(resumeOne);
}

/** Tells long work when to let other work run. */
export class Slicer {
  #since = performance.now();

  get isDue(): boolean {
    return performance.now() - this.#since >= SLICE_MS;
  }

  async pause(): Promise<void> {
    await nextSlice();
    this.#since = performance.now();
  }
}

/** Lets other work run between the steps, where they take long. */
export async function inSlices<T>(steps: Steps<T>): Promise<T> {
  for (const slicer = new Slicer(); ; ) {
    const step = steps.next();
    if (step.done) return step.value;
    if (slicer.isDue) await slicer.pause();
  }
}

export const STEP_BYTES = 1 << 18;

/** As `Buffer.concat`, into memory that no other buffer shares. */
export function* concatenating(parts: readonly Uint8Array[]): Steps<Buffer<ArrayBuffer>> {
  const whole = Buffer.allocUnsafeSlow(parts.reduce((sum, { length }) => sum + length, 0));
  let filled = 0;
  for (const part of parts) {
    for (let at = 0; at < part.length; at += STEP_BYTES) {
      whole.set(part.subarray(at, at + STEP_BYTES), filled + at);
      yield;
    }
    filled += part.length;
  }
  return whole;
}
