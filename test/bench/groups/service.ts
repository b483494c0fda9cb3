/** A task's trip through the service, and the service's memory. */
import { setTimeout as sleep } from "node:timers/promises";
import { residentMb } from "../../support/processes.js";
import { median, sized } from "../rounds.js";
import { atMost, type Row, within } from "../row.js";
import { Stage } from "../stage.js";

const WARM_UP = sized(1000, 0);
const TASKS = sized(500, 2);
const IN_A_ROW = sized(50, 2);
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
  const { singly, looped } = await stage.python("bell.py", [WARM_UP, TASKS, IN_A_ROW]);
  const used = await memory(`Idle service after ${(WARM_UP + IN_A_ROW + 2 * TASKS).toLocaleString("en")} tasks`);

  const besideAer = (title: string, times: Record<"service" | "aer" | "aer_sampler", number[]>): Row[] => {
    const bell = { title, ours: median(times.service), unit: "ms" } as const;
    return [
      { ...bell, peerTitle: "`AerSimulator.run` in the same process", peer: median(times.aer), target: within(2) },
      { ...bell, peerTitle: "Aer's `SamplerV2` in the same process", peer: median(times.aer_sampler) },
    ];
  };
  return [
    ...besideAer("Bell task through the service", singly),
    ...besideAer(`Bell task through the service, ${IN_A_ROW} in a row`, looped),
    fresh,
    used,
  ];
}
