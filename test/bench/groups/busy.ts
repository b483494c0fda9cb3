/** How busy the queued tasks of several leases keep a Direct Access QPU. */
import { Client } from "../../../src/client/index.js";
import { summarize } from "../../../src/result/decode.js";
import { FLIP, sampler } from "../../support/payloads.js";
import { toJson } from "../../support/results.js";
import { configFor } from "../../support/vendor.js";
import { sized } from "../rounds.js";
import { atLeast, type Row } from "../row.js";
import { Stage } from "../stage.js";
import { busyShare } from "../vendor.js";

const LEASES = sized(4, 2);
/** The first tasks show the service how long the rest will take. */
const LEARNING = sized(8, 0);
const CASES = [
  { title: "one lane, tasks of 1 s", lanes: 1, ms: 1000, each: 6 },
  { title: "one lane, tasks of 3 s", lanes: 1, ms: 3000, each: 4 },
  { title: "two lanes, tasks of 0.2 s", lanes: 2, ms: 200, each: 10 },
];
/** As large as a circuit of some thousand gates, so that its upload takes time. */
const flip = sampler(FLIP, null, 10);
const PAYLOAD = { ...flip, bytes: Buffer.concat([flip.bytes, Buffer.alloc(200_000, " ")]) };

async function shareOf({ lanes, ms, each }: (typeof CASES)[number]) {
  await using stage = new Stage();
  const emulator = await stage.emulate("direct-access", "--task-ms", sized(ms, 20), "--lanes", lanes);
  await stage.serve(configFor(emulator));
  await using client = new Client({ env: stage.env });
  const leases = await Promise.all(
    Array.from({ length: LEASES }, () => client.acquire("emulated", { mode: "on-demand" })),
  );
  const tasks = leases.flatMap((lease) => Array.from({ length: sized(each, 1) }, () => client.run(PAYLOAD, { lease })));
  for (const task of await Promise.all(tasks))
    if (JSON.parse(toJson(summarize(task.result, "sampler").pubs))[0].c["01"] !== 10) throw new Error("a wrong result");
  const { jobs } = await emulator.state();
  if (jobs.length !== tasks.length) throw new Error(`the QPU ran ${jobs.length} of ${tasks.length} tasks`);
  return busyShare(jobs.slice(LEARNING));
}

export async function run(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const each of sized(CASES, CASES.slice(0, 1))) {
    const never = { peerTitle: "a QPU that never rests", peer: 100, unit: "%" } as const;
    rows.push({ title: `QPU busy, ${each.title}`, ours: await shareOf(each), ...never, target: atLeast(98, "%") });
  }
  return rows;
}
