import { type ListedTemplate, listTemplates, pruneTemplates } from "../../src/containers/store/stocktaking.js";
import { withImageWork } from "../image-work.js";
import { type JsonOption, localTime, print, printJson, size, table } from "../terminal/print.js";

const HEADINGS = ["ID", "STATE", "SIZE", "OWN", "CONTAINERS", "LAST USED", "SOURCE"];

const short = (id: string): string => id.slice(0, -52);

function cells({
  id,
  state,
  bytes,
  ownBytes,
  containers,
  lastUsed,
  source,
  isShared,
}: ListedTemplate): (string | number)[] {
  const title = isShared ? `${source} (shared)` : source;
  return [short(id), state, size(bytes), size(ownBytes), containers.length, localTime(lastUsed), title];
}

export async function list({ json }: JsonOption): Promise<void> {
  const all = await withImageWork(listTemplates);
  if (json) printJson(all);
  else print(table([HEADINGS, ...all.map(cells)], [2, 3, 4]));
}

export async function prune(options: JsonOption & { readonly cold?: boolean }): Promise<void> {
  const pruned = await withImageWork((work) => pruneTemplates(options, work));
  if (options.json) return printJson(pruned);
  for (const { id, source } of pruned.templates) print(`${short(id)}  ${source}`);
  print(`freed ${size(pruned.bytes)}`);
}
