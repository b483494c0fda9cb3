/** The results in the run folder of `qrun sweep`. */
import { join } from "node:path";
import { MANIFEST } from "../batch/array/config.js";
import { entriesOf, isDone, resultFolder, sweepConfig } from "../batch/sweep/folder.js";
import { QrmiError } from "../core/errors.js";
import { whole } from "./axes.js";
import { thinned } from "./grid.js";
import { type Read, type Result, readResult, type Source } from "./source.js";

const MAX_PAYLOADS = 1000;

export async function readSweep(folder: string, read: Read): Promise<Source> {
  sweepConfig(folder);
  const all = entriesOf(join(folder, MANIFEST));
  const done = all.filter((entry) => isDone(folder, entry));
  if (done.length === 0)
    throw new QrmiError("task_not_ready", `no payload in ${folder} has a result. \`qrun sweep status\` says why.`);
  // So that 2 comes before 10.
  const order = new Intl.Collator("en", { numeric: true });
  const { kept, notes } = thinned(
    done.sort((one, other) => order.compare(one.name, other.name)),
    MAX_PAYLOADS,
    "payloads",
  );
  if (done.length < all.length)
    notes.push(
      `Left out, as they have no result: ${whole(all.length - done.length)} of ${whole(all.length)} payloads.`,
    );
  const results: Result[] = [];
  for (const entry of kept)
    results.push({ ...(await readResult(resultFolder(folder, entry), read)), name: entry.name });
  return { results, isSweep: true, notes };
}
