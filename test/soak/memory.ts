import type { Journal } from "./journal.js";

const MB = 2 ** 20;
/** V8 keeps learning about the code for long, and clients that have left are remembered for two minutes. */
const HEAP_SLACK = 1.5 * MB;
/** A task's id alone, kept in a Set, takes more. */
const HEAP_PER_TASK = 40;
/** The allocator keeps what the largest payloads and results needed at once. */
const RSS_SLACK = 96 * MB;

export interface Sample {
  readonly tasks: number;
  readonly heap: number;
  readonly rss: number;
}

/** The samples are of one process, each at a quiet moment, and the first after it has warmed up. */
export function requireFlat(journal: Journal, samples: readonly Sample[]) {
  const [first, last] = [samples[0], samples.at(-1)];
  const tasks = last.tasks - first.tasks;
  const limits = { heap: HEAP_SLACK + HEAP_PER_TASK * tasks, rss: RSS_SLACK };
  for (const [kind, limit] of Object.entries(limits)) {
    const growth = last[kind] - first[kind];
    const problem = `the service's ${kind} grew by ${inMb(growth)} MB in ${tasks} tasks, and may by ${inMb(limit)} MB`;
    journal.require(growth <= limit, problem);
  }
}

export const inMb = (bytes: number) => (bytes / MB).toFixed(1);
