/** The jobs that a day brings. They do not depend on the mode. */
import { QrmiError } from "../core/errors.js";
import { Dice } from "./dice.js";
import type { Settings } from "./settings.js";

/** Classical work, and then tasks that are sent together. The next round begins when all results are in. */
export interface Round {
  readonly gapSeconds: number;
  /** The length of each task. They go to the job's QPUs in turn. */
  readonly tasks: readonly number[];
}

export interface Job {
  /** In seconds from the start of the day. */
  readonly submittedAt: number;
  readonly nodes: number;
  /** Counted from 0. A classical job has none. */
  readonly qpus: readonly number[];
  /** It locks its QPUs for each round's tasks. */
  readonly locks: boolean;
  readonly rounds: readonly Round[];
}

/** They keep a simulation to seconds. */
const [MAX_TASKS, MAX_JOBS] = [600_000, 10_000];
const CLASSICAL_SECONDS = 3600;
/** The largest classical job, as a share of the cluster. */
const CLASSICAL_SHARE = 0.1;

/** In order of submission. */
export function jobsOf(settings: Settings): Job[] {
  return [...quantumJobs(settings), ...classicalJobs(settings)].sort((a, b) => a.submittedAt - b.submittedAt);
}

function quantumJobs(settings: Settings): Job[] {
  const { qpus, rounds, taskSeconds, gapSeconds, batchTasks, batchTaskSeconds } = settings;
  const [batches, coupled] = [settings.batches / 100, settings.coupled / 100];
  if (settings.batches + settings.coupled > 100) {
    refuse(`--batches and --coupled add up to ${settings.batches + settings.coupled}% of the jobs. Lower one of them.`);
  }
  const pair = Math.min(2, qpus);
  const [shortTasks, longTasks] = [(1 - batches - coupled + coupled * pair) * rounds, batches * batchTasks];
  const asked = (settings.load / 100) * qpus * settings.parallel * settings.hours * 3600;
  const count = asked / (shortTasks * taskSeconds + longTasks * batchTaskSeconds);
  // One job can come however few are expected.
  const tasks = Math.max(count * (shortTasks + longTasks), rounds, batchTasks);
  requireAtMost(MAX_TASKS, tasks, "tasks", "Lower --hours, --qpus or --load, or raise --task-seconds.");
  requireAtMost(MAX_JOBS, count, "jobs with QPUs", "Lower --hours, --qpus or --load, or raise --rounds.");

  const dice = new Dice(settings.seed, "quantum");
  const sizes = powersOfTwo(Math.min(settings.jobNodes, settings.nodes));
  const lengths = (length: number, mean: number): number[] => Array.from({ length }, () => dice.around(mean));
  return arrivals(dice, count, settings.hours).map((submittedAt) => {
    const [kind, first] = [dice.share(), dice.below(qpus)];
    const job = { submittedAt, nodes: sizes[dice.below(sizes.length)] as number, qpus: [first], locks: false };
    if (kind < batches) {
      return { ...job, rounds: [{ gapSeconds: 0, tasks: lengths(dice.countAround(batchTasks), batchTaskSeconds) }] };
    }
    job.locks = kind < batches + coupled;
    if (job.locks && pair > 1) job.qpus.push((first + 1 + dice.below(qpus - 1)) % qpus);
    const round = (): Round => ({ gapSeconds: dice.around(gapSeconds), tasks: lengths(job.qpus.length, taskSeconds) });
    return { ...job, rounds: Array.from({ length: dice.countAround(rounds) }, round) };
  });
}

function classicalJobs({ nodes, classicalLoad, hours, seed }: Settings): Job[] {
  const sizes = powersOfTwo(nodes * CLASSICAL_SHARE);
  const meanSize = sizes.reduce((sum, size) => sum + size) / sizes.length;
  const count = ((classicalLoad / 100) * nodes * hours * 3600) / (meanSize * CLASSICAL_SECONDS);
  requireAtMost(MAX_JOBS, count, "classical jobs", "Lower --hours or --classical-load.");
  const dice = new Dice(seed, "classical");
  return arrivals(dice, count, hours).map((submittedAt) => ({
    submittedAt,
    nodes: sizes[dice.below(sizes.length)] as number,
    qpus: [],
    locks: false,
    rounds: [{ gapSeconds: dice.exponential(CLASSICAL_SECONDS), tasks: [] }],
  }));
}

/** A Poisson process, with `count` arrivals on average. */
function arrivals(dice: Dice, count: number, hours: number): number[] {
  const times: number[] = [];
  const pause = (): number => dice.exponential((hours * 3600) / count);
  for (let at = pause(); at < hours * 3600; at += pause()) times.push(at);
  return times;
}

function powersOfTwo(most: number): number[] {
  return Array.from({ length: Math.floor(Math.log2(Math.max(1, most))) + 1 }, (_, power) => 2 ** power);
}

function requireAtMost(most: number, count: number, what: string, advice: string): void {
  const written = (value: number): string => Math.ceil(value).toLocaleString("en");
  if (count > most) refuse(`this day has about ${written(count)} ${what}, and the most is ${written(most)}. ${advice}`);
}

function refuse(message: string): never {
  throw new QrmiError("invalid_input", message);
}
