import { oneLine } from "../../src/core/harmless.js";
import { uptimeMs } from "../../src/host/clock.js";
import { notice } from "./print.js";

const ERASE_LINE = "\r\x1b[K";

/** Runs `work` while showing what it waits for: on one changing line of a terminal, or as lines in a job's log. */
export async function withProgress<T>(work: (onProgress: (progress: string) => void) => Promise<T>): Promise<T> {
  const { stderr } = process;
  const began = uptimeMs();
  let current = "";
  const draw = (): void => {
    const line = `qrun: ${oneLine(current)} (${Math.floor((uptimeMs() - began) / 1000)} s)`;
    if (current) stderr.write(ERASE_LINE + line.slice(0, (stderr.columns || 80) - 1));
  };
  const live = stderr.isTTY && process.env.TERM !== "dumb";
  const clock = live ? setInterval(draw, 500) : undefined;
  try {
    return await work((progress) => {
      if (progress === current) return;
      current = progress;
      if (live) draw();
      // A log needs only what explains a delay.
      else if (/^(waiting|installing)/.test(progress)) notice(progress);
    });
  } finally {
    clearInterval(clock);
    if (live && current) stderr.write(ERASE_LINE);
  }
}
