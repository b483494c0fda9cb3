import { closeSync, openSync, readdirSync, statSync } from "node:fs";
import type { Logger } from "pino";
import { means } from "../host/means.js";

/** Beyond this share of the limit, handshakes fail. The rest is for the store, the vendors, and connections under way. */
const FULL = 0.8;
/** Beyond this one, socket files are shut. */
const SHUT = 0.85;
/** More than ZeroMQ's thread can accept. */
const ACCEPTS_PER_MS = 100;
const MAX_PAUSE_MS = 1000;
const COMPLAINT_MS = 60_000;

/** Each client takes a descriptor, and ZeroMQ aborts the process if it finds none for one that opens a socket file. */
export class Descriptors {
  readonly #limit = means().descriptors;
  #complainedAt = -Infinity;

  constructor(private readonly log: Logger) {}

  hasRoomForClient(): boolean {
    if (lowestFree() < this.#limit * FULL) return true;
    this.#complain();
    return false;
  }

  /** ZeroMQ accepts a connection long before it asks us. So this looks again before a burst could have used all up. */
  guard(setShut: (isShut: boolean) => void, stop: AbortSignal): void {
    let isShut = false;
    const look = (): void => {
      if (stop.aborted) return;
      const [began, used] = [performance.now(), inUse()];
      if (isShut ? used < this.#limit * FULL : used >= this.#limit * SHUT) {
        isShut = !isShut;
        setShut(isShut);
      }
      if (isShut) this.#complain();
      const safeMs = isShut ? MAX_PAUSE_MS / 10 : (this.#limit * (1 - (1 - SHUT) / 2) - used) / ACCEPTS_PER_MS;
      setTimeout(look, Math.min(Math.max(safeMs, 20 * (performance.now() - began)), MAX_PAUSE_MS)).unref();
    };
    if (this.#limit !== Infinity) look();
  }

  #complain(): void {
    if (performance.now() - this.#complainedAt < COMPLAINT_MS) return;
    this.#complainedAt = performance.now();
    const advice = "Raise `ulimit -Hn`, or LimitNOFILE under systemd, and restart it.";
    this.log.error(`turning new clients away: the service is near its limit of ${this.#limit} open files. ${advice}`);
  }
}

/** Linux gives their number as the folder's size since 6.2. */
function inUse(): number {
  try {
    return statSync("/proc/self/fd").size || readdirSync("/proc/self/fd").length;
  } catch {
    return Infinity;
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
