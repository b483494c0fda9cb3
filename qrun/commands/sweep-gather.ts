import { join } from "node:path";
import { MANIFEST, runFolder } from "../../src/batch/array/config.js";
import { type Entry, entriesOf, isDone, sweepConfig } from "../../src/batch/sweep/folder.js";
import { columnsFor, type Row, rowsOf } from "../../src/batch/sweep/gather.js";
import { QrmiError } from "../../src/core/errors.js";
import { harmlessJson } from "../../src/core/harmless.js";
import { plural } from "../../src/core/wording.js";
import { writeNamed } from "../../src/host/replace.js";
import { csv } from "../terminal/csv.js";
import { type JsonOption, notice, print, table } from "../terminal/print.js";

interface Options extends JsonOption {
  readonly output?: string;
  readonly partial?: boolean;
}

export async function gather(path: string, { output, partial, ...options }: Options): Promise<void> {
  const json = options.json || /\.json$/i.test(output ?? "");
  const folder = runFolder(path);
  sweepConfig(folder);
  const all = entriesOf(join(folder, MANIFEST));
  const done = all.filter((entry) => isDone(folder, entry));
  const lacking = `${all.length - done.length} of ${plural(all.length, "payload")} have no result`;
  if (done.length < all.length && !partial)
    throw new QrmiError(
      "task_not_ready",
      `${lacking}. \`qrun sweep status\` says why, and --partial gathers the rest.`,
    );
  if (done.length < all.length) notice(`${lacking}, and are left out.`);

  const columns = columnsFor(all);
  const cells = (row: Row): (string | number)[] =>
    columns.map((key) => (key === "simulated" ? String(row[key]) : (row[key] ?? "")));
  const rows = (entry: Entry): Row[] => {
    const found = [...rowsOf(folder, entry)];
    if (found.length === 0) notice(`${entry.name} has neither counts nor values, and so no rows.`);
    return found;
  };
  if (!output && !json && process.stdout.isTTY) return print(table([columns, ...done.flatMap(rows).map(cells)]));

  // A payload at a time: the whole table may be longer than any string.
  function* pieces(): Generator<string> {
    yield json ? "[" : csv([columns]);
    let joint = "\n";
    for (const entry of done) {
      const own = rows(entry);
      if (own.length === 0) continue;
      yield joint + (json ? harmlessJson(own.map((row) => JSON.stringify(row)).join(",\n")) : csv(own.map(cells)));
      if (json) joint = ",\n";
    }
    yield json ? "\n]\n" : "\n";
  }
  if (output) writeNamed(output, pieces());
  else for (const piece of pieces()) await new Promise((resolve) => process.stdout.write(piece, resolve));
}
