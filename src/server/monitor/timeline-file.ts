import { readFile, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import type { Logger } from "pino";
import { z } from "zod";
import { causeOf, codeOf } from "../../core/errors.js";
import { writeDurably } from "../../host/files.js";
import { SPAN_NAMES, type Step } from "./timeline.js";

const FORMAT_VERSION = 1;
const MS = z.number().min(0);
const VERSIONED = z.object({ format_version: z.number() });
/** A step's fields in order, as there are hundreds for each resource. */
const STORED = z.object({
  steps: z.array(z.tuple([z.string(), z.enum(SPAN_NAMES), z.int(), MS, z.array(MS), z.array(MS)])),
});

/** Carries the timeline over a restart. It is only for show, so no trouble with it stops the service. */
export class TimelineFile {
  readonly #path: string;
  #isNewer = false;
  #hasFailed = false;
  #latest = Promise.resolve();

  constructor(
    folder: string,
    private readonly log: Logger,
  ) {
    this.#path = join(folder, "timeline.json");
  }

  async read(): Promise<Step[]> {
    try {
      const stored: unknown = JSON.parse(await readFile(this.#path, "utf8"));
      this.#isNewer = VERSIONED.parse(stored).format_version > FORMAT_VERSION;
      if (this.#isNewer) throw new Error("it is from a newer release, and is left as it is");
      return STORED.parse(stored).steps.map(([resource, span, index, watched, busy, held_idle]) => {
        return { resource, span, index, watched, busy, held_idle };
      });
    } catch (error) {
      const cause = error instanceof SyntaxError || error instanceof z.ZodError ? "it is damaged" : causeOf(error);
      if (codeOf(error) !== "ENOENT") this.log.warn(`the timeline begins anew, as ${this.#path} is unusable: ${cause}`);
      return [];
    }
  }

  /** It never fails. */
  write(steps: readonly Step[]): Promise<void> {
    if (this.#isNewer) return this.#latest;
    const rows = steps.map(({ resource, span, index, watched, busy, held_idle }) => {
      return [resource, span, index, Math.round(watched), busy.map(Math.round), held_idle.map(Math.round)];
    });
    this.#latest = this.#latest.then(() =>
      this.#replace(JSON.stringify({ format_version: FORMAT_VERSION, steps: rows })),
    );
    return this.#latest;
  }

  async #replace(text: string): Promise<void> {
    const fresh = `${this.#path}.new`;
    try {
      await writeDurably(fresh, text);
      await rename(fresh, this.#path);
      this.#hasFailed = false;
    } catch (error) {
      if (!this.#hasFailed) this.log.warn(`cannot write ${this.#path}: ${causeOf(error)}`);
      this.#hasFailed = true;
      await rm(fresh, { force: true }).catch(() => {});
    }
  }
}
