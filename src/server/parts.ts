import { randomUUID } from "node:crypto";
import type { Arriving } from "../core/task.js";
import type { Part } from "../protocol/wire.js";

/** Over TCP each is encrypted in one piece, by the thread that serves all connections. */
const PART_BYTES = 1 << 20;

/** Sends one request's result in parts, so that its client can read it while the service downloads and stores it. */
export class ResultParts {
  #whole: Buffer | undefined;
  #copy = "";
  #sent = 0;

  constructor(private readonly send: (part: Part, bytes: Buffer) => void) {}

  readonly offer: Arriving = (whole, filled) => {
    if (whole.length <= PART_BYTES) return;
    if (whole !== this.#whole) [this.#whole, this.#copy, this.#sent] = [whole, randomUUID(), 0];
    while (this.#sent < whole.length && Math.min(this.#sent + PART_BYTES, whole.length) <= filled) {
      const offset = this.#sent;
      this.#sent += PART_BYTES;
      this.send({ copy: this.#copy, offset, total: whole.length }, whole.subarray(offset, this.#sent));
    }
  };

  /** Sends what is left of the stored result, and names its copy. Undefined for one that is too small for parts. */
  finish(result: Buffer): string | undefined {
    this.offer(result, result.length);
    return result === this.#whole ? this.#copy : undefined;
  }
}
