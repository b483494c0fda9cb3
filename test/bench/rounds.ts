/** How much a benchmark does, and how its cases take turns. */

/** With `--smoke`, a benchmark only shows that it runs, and its figures mean nothing. */
export const isSmoke = process.argv.includes("--smoke");

export function sized<T>(full: T, smoke: T): T {
  return isSmoke ? smoke : full;
}

/** `share` is from 0 to 1. */
export function quantile(values: readonly number[], share: number) {
  return values.toSorted((a, b) => a - b)[Math.min(Math.floor(values.length * share), values.length - 1)];
}

export const median = (values: readonly number[]) => quantile(values, 0.5);

/** Runs each case once a round, so that a slow spell of the machine's falls on all alike. Gives what each returned. */
export async function inTurns<Name extends string, T>(
  cases: Record<Name, () => Promise<T>>,
  rounds: number,
  warmUp = 0,
) {
  const names = Object.keys(cases) as Name[];
  const figures = Object.fromEntries(names.map((name) => [name, [] as T[]])) as Record<Name, T[]>;
  for (let round = -warmUp; round < rounds; round++) {
    for (const name of names) {
      const figure = await cases[name]();
      if (round >= 0) figures[name].push(figure);
    }
  }
  return figures;
}

/** In milliseconds. */
export async function timed(work: () => Promise<unknown>) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

export const sum = (values: readonly number[]) => values.reduce((total, value) => total + value, 0);
export const mean = (values: readonly number[]) => sum(values) / values.length;
