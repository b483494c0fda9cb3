import { closeSync, openSync, readFileSync } from "node:fs";
import type { Logger } from "pino";

/** The share of the limit that is kept for the store, the vendors, and connections whose handshake is yet to come. */
const RESERVE = 0.2;
const COMPLAINT_MS = 60_000;

/** How many files this process may have open. Node raises that to the hard limit as it starts. */
export function descriptorLimit(): number {
  try {
    return Number(/^Max open files\s+(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/** Each client takes a descriptor, and ZeroMQ aborts the process if it finds none for one that connects. */
export class Descriptors {
  readonly #limit = descriptorLimit();
  #complainedAt = -Infinity;

  constructor(private readonly log: Logger) {}

  hasRoomForClient(): boolean {
    if (lowestFree() < this.#limit * (1 - RESERVE)) return true;
    if (performance.now() - this.#complainedAt >= COMPLAINT_MS) {
      this.#complainedAt = performance.now();
      const advice = "Raise `ulimit -Hn`, or LimitNOFILE under systemd, and restart it.";
      this.log.error(`turning new clients away: the service is near its limit of ${this.#limit} open files. ${advice}`);
    }
    return false;
  }
}

/** All below it are in use. */
function lowestFree(): number {
  try {
    const descriptor = openSync("/dev/null", "r");
    closeSync(descriptor);
    return descriptor;
  } catch {
    return Infinity;
  }
}
