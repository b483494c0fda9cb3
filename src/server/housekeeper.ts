import { copyFileSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import type { Keeping } from "../broker/keeping.js";
import { causeOf } from "../core/errors.js";
import { MAX_LOG_BYTES } from "../protocol/address.js";

/** In calls of `tick`, a second apart. */
const TIDY_TICKS = 3600;
const PREPARE_TICKS = 60;
const RETRY_TICKS = 10;

/** Keeps the state folder from growing without end, beside the requests. */
export class Housekeeper {
  #ticks = 0;
  #notBefore = 0;
  #nextTidy = 0;
  #nextPrepare = 0;
  #isBusy = false;

  /** `ownLog` is the folder in which the embedded service's output is appended to service.log. */
  constructor(
    private readonly keeping: Keeping,
    private readonly log: Logger,
    private readonly ownLog: string | undefined,
  ) {}

  /** Resolves when the work that it has begun is done, and never fails. */
  async tick(): Promise<void> {
    if (++this.#ticks < this.#notBefore || this.#isBusy) return;
    this.#isBusy = true;
    try {
      const { tasks, bytes } = await this.keeping.expire();
      if (tasks > 0) this.log.info({ tasks, bytes }, "deleted the data of tasks that are older than keep_days");
      if (this.#ticks >= this.#nextTidy) {
        await this.keeping.tidy();
        this.#nextTidy = this.#ticks + TIDY_TICKS;
      }
      if (this.#ticks >= this.#nextPrepare) {
        this.#nextPrepare = this.#ticks + PREPARE_TICKS;
        await this.keeping.prepare();
      }
      if (this.ownLog) rotate(join(this.ownLog, "service.log"));
    } catch (error) {
      this.log.error(`cannot tidy the state folder; will try again: ${causeOf(error)}`);
      this.#notBefore = this.#ticks + RETRY_TICKS;
    } finally {
      this.#isBusy = false;
    }
  }
}

/** A client does this as it starts the service. Here the file has to stay, as it is our standard error. */
function rotate(path: string): void {
  if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) <= MAX_LOG_BYTES) return;
  try {
    copyFileSync(path, `${path}.old`);
  } finally {
    truncateSync(path);
  }
}
