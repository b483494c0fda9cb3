import type { Backend } from "../../backends/backend.js";
import type { Resources } from "../../broker/resources.js";
import { type Figure, type Spread, spreadsOf } from "../../core/calibration.js";
import type { Target } from "../../core/resource.js";

/** A backend passes this on at most every 10 s, and forgets its vendor's trouble after 20 s. */
const STATE_MS = 5000;
const CALIBRATION_MS = 300_000;
const BACKLOG_MS = 30_000;

export interface Calibration {
  readonly at: number | null;
  readonly figures: Readonly<Record<Figure, Spread | null>>;
}

/** Asks vendors and Slurm by the clock alone. A request only reads what it has found, and so cannot add to their load. */
export class Lookout {
  /** The lanes that Slurm's jobs with no lease yet have asked for, by resource. Null while that is not known. */
  backlog: ReadonlyMap<string, number> | null = null;
  readonly #seen = new WeakMap<Backend, { state: Rota; target: Rota; calibration: Calibration | null }>();
  readonly #slurm = new Rota(BACKLOG_MS);

  constructor(
    private readonly resources: Resources,
    private readonly askSlurm: (() => Promise<ReadonlyMap<string, number>>) | undefined,
  ) {}

  calibration(backend: Backend): Calibration | null {
    return this.#seen.get(backend)?.calibration ?? null;
  }

  /** Starts whatever is due. */
  look(): void {
    for (const { backend } of this.resources.byName.values()) {
      const seen = this.#seen.get(backend) ?? {
        state: new Rota(STATE_MS),
        target: new Rota(CALIBRATION_MS),
        calibration: null,
      };
      this.#seen.set(backend, seen);
      seen.state.ifDue(async () => backend.refresh?.());
      seen.target.ifDue(async () => {
        if (backend.describe().lacksKey) return;
        seen.calibration = calibrationOf(await this.resources.using(backend, () => backend.target({})));
      });
    }
    this.#slurm.ifDue(async () => {
      this.backlog = (await this.askSlurm?.().catch(() => null)) ?? null;
    });
  }
}

/** A question that is put once in each period, and never while the last is open. */
class Rota {
  #askedAt = Number.NEGATIVE_INFINITY;
  #isOpen = false;

  constructor(private readonly periodMs: number) {}

  /** A failure leaves the last answer standing. The resource's state tells of the cause. */
  ifDue(ask: () => Promise<unknown>): void {
    if (this.#isOpen || performance.now() - this.#askedAt < this.periodMs) return;
    [this.#askedAt, this.#isOpen] = [performance.now(), true];
    const close = (): void => {
      this.#isOpen = false;
    };
    ask().then(close, close);
  }
}

/** Only numbers are kept of the vendor's document. */
function calibrationOf({ properties }: Target): Calibration | null {
  if (properties === null) return null;
  const date = typeof properties.last_update_date === "string" ? properties.last_update_date : "";
  // Date would take a time with no zone for a local one.
  const at = Date.parse(/T[\d:.]+$/.test(date) ? `${date}Z` : date);
  return { at: Number.isNaN(at) ? null : at, figures: spreadsOf(properties) };
}
