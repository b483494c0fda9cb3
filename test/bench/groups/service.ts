/** A task's trip through the service, and the service's memory. */
import { setTimeout as sleep } from "node:timers/promises";
import { residentMb } from "../../support/processes.js";
import { median, sized } from "../rounds.js";
import { atMost, type Row, within } from "../row.js";
import { Stage } from "../stage.js";

const WARM_UP = sized(100, 0);
const ROUNDS = sized(1000, 2);
const REST_MS = sized(3000, 0);

export async function run(): Promise<Row[]> {
  await using stage = new Stage();
  const emptyNode = stage.spawn(process.execPath, ["-e", "console.log('idle'); setInterval(() => {}, 1000)"]);
  const service = await stage.serve();
  await emptyNode.printed(/idle/);
  const memory = async (title: string): Promise<Row> => {
    await sleep(REST_MS);
    const [ours, peer] = [residentMb(service.child.pid as number), residentMb(emptyNode.child.pid as number)];
    return { title, ours, peerTitle: "An empty Node process", peer, unit: "MB", target: atMost(120, " MB") };
  };

  const fresh = await memory("Idle service, without its worker");
  const times = await stage.python("bell.py", [WARM_UP, ROUNDS]);
  const used = await memory(`Idle service after ${(WARM_UP + ROUNDS).toLocaleString("en")} tasks`);

  const bell = { title: "Bell task through the service", ours: median(times.service), unit: "ms" } as const;
  return [
    { ...bell, peerTitle: "`AerSimulator.run` in the same process", peer: median(times.aer), target: within(2) },
    { ...bell, peerTitle: "Aer's `SamplerV2` in the same process", peer: median(times.aer_sampler) },
    fresh,
    used,
  ];
}
