import type { Stretch } from "./meter.js";

const MINUTE_MS = 60_000;

export const SPANS = {
  hour: { steps: 60, stepMs: MINUTE_MS },
  day: { steps: 96, stepMs: 15 * MINUTE_MS },
  week: { steps: 168, stepMs: 60 * MINUTE_MS },
} as const;
export type Span = keyof typeof SPANS;
export const SPAN_NAMES = Object.keys(SPANS) as [Span, ...Span[]];

/** The last row stands for all the lanes from there on. */
const MAX_ROWS = 8;

/** One step of one resource's past, in milliseconds: how long it was watched, and its lanes' time by row. */
export interface Step {
  readonly resource: string;
  readonly span: Span;
  /** Its start, in steps since 1970. */
  readonly index: number;
  watched: number;
  readonly busy: number[];
  readonly held_idle: number[];
}

/** Shares of the time that was watched, from 0 to 1, or null if there was none. */
interface Shares<T> {
  readonly busy: T;
  readonly held_idle: T;
}

export interface TimelineRow extends Shares<readonly (number | null)[]> {
  readonly first_lane: number;
  readonly last_lane: number;
}

export interface TimelineView extends Shares<number | null> {
  readonly span: Span;
  readonly start: string;
  readonly step_seconds: number;
  readonly rows: readonly TimelineRow[];
}

/** Sums the use of lanes by the minute, quarter and hour. Lanes are alike, so busy ones count first, then held ones. */
export class Timeline {
  readonly #steps = new Map<string, Step>();

  constructor(past: readonly Step[] = []) {
    for (const step of past) this.#steps.set(keyOf(step.resource, step.span, step.index), step);
  }

  add({ resource, ms, busy, heldIdle }: Stretch, now: number): void {
    const rows = Math.min(busy + heldIdle, MAX_ROWS);
    for (const span of SPAN_NAMES) {
      const { stepMs } = SPANS[span];
      const first = Math.max(Math.floor((now - ms) / stepMs), firstStep(span, now));
      for (let index = first; index * stepMs < now; index++) {
        const share = Math.min(now, (index + 1) * stepMs) - Math.max(now - ms, index * stepMs);
        const step = this.#stepAt(resource, span, index);
        step.watched += share;
        for (let row = 0; row < rows; row++) {
          const working = lanesIn(row, busy);
          step.busy[row] = (step.busy[row] ?? 0) + share * working;
          step.held_idle[row] = (step.held_idle[row] ?? 0) + share * (lanesIn(row, busy + heldIdle) - working);
        }
      }
    }
  }

  /** Drops the steps that no span shows any more, and gives the rest. */
  prune(now: number): Step[] {
    for (const [key, { span, index }] of this.#steps) if (index < firstStep(span, now)) this.#steps.delete(key);
    return [...this.#steps.values()];
  }

  view(resource: string, lanes: number, span: Span, now: number): TimelineView {
    const { steps: length, stepMs } = SPANS[span];
    const first = firstStep(span, now);
    const steps = Array.from({ length }, (_, at) => this.#steps.get(keyOf(resource, span, first + at)));
    const rows = Array.from({ length: Math.min(lanes, MAX_ROWS) }, (_, row) => {
      const width = lanesIn(row, lanes);
      const shares = (kind: keyof Shares<0>): (number | null)[] =>
        steps.map((step) => shareOf(step?.[kind][row] ?? 0, (step?.watched ?? 0) * width));
      return { first_lane: row + 1, last_lane: row + width, busy: shares("busy"), held_idle: shares("held_idle") };
    });
    const watched = sum(steps.map((step) => step?.watched ?? 0));
    const overall = (kind: keyof Shares<0>): number | null =>
      shareOf(sum(steps.map((step) => sum(step?.[kind] ?? []))), watched * lanes);
    const start = new Date(first * stepMs).toISOString();
    return { span, start, step_seconds: stepMs / 1000, busy: overall("busy"), held_idle: overall("held_idle"), rows };
  }

  #stepAt(resource: string, span: Span, index: number): Step {
    const key = keyOf(resource, span, index);
    const step = this.#steps.get(key) ?? { resource, span, index, watched: 0, busy: [], held_idle: [] };
    this.#steps.set(key, step);
    return step;
  }
}

const keyOf = (resource: string, span: Span, index: number): string => `${resource} ${span} ${index}`;
const firstStep = (span: Span, now: number): number => Math.ceil(now / SPANS[span].stepMs) - SPANS[span].steps;
const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);

/** How many of the first `count` lanes are in a row. */
function lanesIn(row: number, count: number): number {
  return Math.max(row === MAX_ROWS - 1 ? count - row : Math.min(count - row, 1), 0);
}

/** A resource may have had more lanes than it has now. */
function shareOf(part: number, whole: number): number | null {
  return whole > 0 ? Math.min(Math.round((part / whole) * 10_000) / 10_000, 1) : null;
}
