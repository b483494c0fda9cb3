/** `qrun sample` from start to exit, beside a Node process that does nothing. */
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PACKAGE_ROOT } from "../../../src/host/package.js";
import { QRUN } from "../../support/processes.js";
import { inTurns, median, sized } from "../rounds.js";
import { type Row, within } from "../row.js";
import { Stage } from "../stage.js";

const BELL = join(PACKAGE_ROOT, "examples", "bell.json");

export async function run(): Promise<Row[]> {
  await using stage = new Stage();
  const unnamed = { ...stage.env };
  // As a client would start it, but as our child, so that it ends with the stage.
  const embedded = stage.spawn(process.execPath, [QRUN, "serve", "--embedded"]);
  await Promise.all([stage.serve(), embedded.printed(/listening/)]);
  writeFileSync(join(stage.folder, "empty.cjs"), "");

  const node = (args: string[], env: NodeJS.ProcessEnv) => {
    const began = performance.now();
    const { status, stderr } = spawnSync(process.execPath, args, { cwd: stage.folder, env });
    if (status !== 0) throw new Error(String(stderr));
    return performance.now() - began;
  };
  const tasks = new Set<string>();
  const sample = async (resource: string, env: NodeJS.ProcessEnv) => {
    const time = node([QRUN, "sample", BELL, "out"], env);
    checkFolder(join(stage.folder, "out"), resource, tasks);
    return time;
  };
  const cases = {
    empty: async () => node(["empty.cjs"], unnamed),
    site: () => sample("sim", stage.env),
    embedded: () => sample("local", unnamed),
  };
  const times = await inTurns(cases, sized(60, 1), sized(10, 0));
  const beside = {
    peerTitle: "An empty Node process",
    peer: median(times.empty),
    unit: "ms",
    target: within(3),
  } as const;
  return [
    { title: "`qrun sample` of a Bell pair, on a site's service", ours: median(times.site), ...beside },
    { title: "`qrun sample` of a Bell pair, on the embedded service", ours: median(times.embedded), ...beside },
  ];
}

/** `earlier` has the tasks of other rounds, whose files must not pass for this one's. */
function checkFolder(folder: string, resource: string, earlier: Set<string>) {
  const read = (name: string) => JSON.parse(readFileSync(join(folder, name), "utf8"));
  const [task, result, [{ meas }]] = ["task.json", "result.json", "counts.json"].map(read);
  const isBell = Object.keys(meas).length === 2 && meas["00"] + meas["11"] === 1024 && Math.abs(meas["00"] - 512) < 112;
  if (!isBell || result.__type__ !== "PrimitiveResult" || task.resource !== resource || earlier.has(task.id))
    throw new Error(`not a new Bell pair from ${resource}: ${JSON.stringify({ meas, task })}`);
  earlier.add(task.id);
}
