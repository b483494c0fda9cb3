/** How soon the result of a long task is in hand, and for how many polls. */
import { configFor } from "../../support/vendor.js";
import { mean, sized } from "../rounds.js";
import { atMost, type Row, within } from "../row.js";
import { Stage } from "../stage.js";
import { callsSoFar } from "../vendor.js";

/** The first shows the service how long such tasks take, and does not count. */
const LENGTHS_MS = sized([10_000, 10_300, 9650, 10_450, 9800, 10_050], [200, 200]);

/** For each task after the first. */
async function repeat(type: string) {
  await using stage = new Stage();
  const emulator = await stage.emulate(type);
  await stage.serve(configFor(emulator));
  const play = stage.player("loop.py", ["ours"]);
  const polls = async () => {
    const { list = 0, status = 0 } = await callsSoFar(emulator);
    return list + status;
  };
  const tasks = [];
  for (const length of LENGTHS_MS) {
    await emulator.fault({ on: "task", do: "slow", ms: length });
    const before = await polls();
    const [ms] = await play(1);
    tasks.push({ length, ms, polls: (await polls()) - before });
  }
  return tasks.slice(1);
}

export async function run(): Promise<Row[]> {
  // Both wait nearly all of the time, so they can run at once.
  const runs = await Promise.all(["direct-access", "qiskit-runtime"].map(repeat));
  return ["Direct Access", "Runtime"].flatMap((where, at): Row[] => {
    const [slowest] = runs[at].toSorted((one, other) => other.ms / other.length - one.ms / one.length);
    const polls = runs[at].map((task) => task.polls);
    const time = { ours: slowest.ms, peerTitle: "the task's own time", peer: slowest.length, unit: "ms" } as const;
    const count = { ours: Math.max(...polls), peerTitle: "the mean", peer: mean(polls), unit: "" } as const;
    return [
      { title: `A task of about 10 s on ${where}, at worst`, ...time, target: within(1.02) },
      { title: `Its polls on ${where}, at most`, ...count, target: atMost(25) },
    ];
  });
}
