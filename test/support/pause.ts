import { setTimeout as sleep } from "node:timers/promises";

/** The pause before a wait's next look. It grows, since a look may start a program, and there are few cores. */
export const pauseAfter = (waitedMs: number) => sleep(Math.min(20 + waitedMs / 4, 500));
