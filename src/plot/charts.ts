/** Which charts a picture has. */
import { QrmiError } from "../core/errors.js";
import { plural } from "../core/wording.js";
import type { Counts, Nested, Summary } from "../result/decode.js";
import { whole } from "./axes.js";
import type { Chart } from "./chart.js";
import { countsCharts } from "./counts.js";
import { gridOf, shapeOf } from "./grid.js";
import type { Result } from "./source.js";
import { valuesCharts } from "./values.js";

const MAX_CHARTS = 24;

export interface Choice {
  /** By default all. */
  readonly pub?: readonly number[] | undefined;
  readonly top: number;
}

/** A pub's counts by register, or its evs and stds. */
type Fields = ReadonlyMap<string, Nested<Counts | number>>;

const fieldsOf = ({ pubs }: Summary): Fields[] =>
  pubs.map((pub) => (pub instanceof Map ? pub : new Map(Object.entries(pub))));

export function chartsFor(results: readonly Result[], { pub, top }: Choice): { charts: Chart[]; notes: string[] } {
  const count = results.reduce((most, { summary }) => Math.max(most, summary.pubs.length), 0);
  const absent = pub?.find((index) => index >= count);
  if (absent !== undefined)
    throw new QrmiError("invalid_input", `there is no pub ${absent}: the result has ${plural(count, "pub")}, from 0.`);

  const makers = alike(results).flatMap((group): (() => Chart[])[] => {
    const [{ summary, name }, second] = group as [Result, Result?];
    const names = second && group.map((each) => each.name ?? "");
    const all = group.map((each) => fieldsOf(each.summary));
    // Several payloads are one more axis, in front.
    const field = <T>(index: number, key: string): Nested<T> =>
      (names ? all.map((pubs) => pubs[index]?.get(key)) : all[0]?.[index]?.get(key)) as Nested<T>;
    const chosen = [...summary.pubs.keys()].filter((index) => !pub || pub.includes(index));
    const form = summary.program === "sampler" ? summary.form : undefined;
    const titleOf = (index: number): string =>
      `${name && !names ? `${name}, ` : ""}${form ? "circuit" : "pub"} ${index}`;

    if (summary.program === "estimator") {
      const values = (index: number) => ({ evs: field<number>(index, "evs"), stds: field<number>(index, "stds") });
      const pubs = chosen.map((index) => ({ title: titleOf(index), ...values(index) }));
      return valuesCharts(pubs, names).map((chart) => () => [chart]);
    }
    return chosen.flatMap((index) =>
      [...(summary.pubs[index]?.keys() ?? [])].map((register) => () => {
        const grid = gridOf(field<Counts>(index, register), names);
        return countsCharts(`${titleOf(index)}, ${register}`, grid, { top, startsLeft: form !== undefined });
      }),
    );
  });

  const charts = makers.slice(0, MAX_CHARTS).flatMap((make) => make());
  if (charts.length === 0)
    throw new QrmiError(
      "invalid_input",
      "there is nothing to draw: these pubs have no classical register or no point.",
    );
  const more = makers.length - MAX_CHARTS;
  return {
    charts,
    notes: more > 0 ? [`Left out: ${whole(more)} more of these charts. --pub chooses among them.`] : [],
  };
}

/** Results that can share their charts, as they have the same pubs, registers and shapes. */
function alike(results: readonly Result[]): Result[][] {
  const groups = new Map<string, Result[]>();
  for (const result of results) {
    const shapes = fieldsOf(result.summary).map((fields) => [...fields].map(([key, nested]) => [key, shapeOf(nested)]));
    const outline = JSON.stringify([result.task.program, shapes]);
    groups.set(outline, [...(groups.get(outline) ?? []), result]);
  }
  return [...groups.values()];
}
