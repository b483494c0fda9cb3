/** A turn of a variational loop on each of IBM's emulators, in our client and in the peers. */
import { configFor } from "../../support/vendor.js";
import { inTurns, mean, sized, sum } from "../rounds.js";
import { atMost, faster, noMore, type Row, within } from "../row.js";
import { PEERS, peersAreMissing, Stage } from "../stage.js";
import { callsSoFar, peerEnv } from "../vendor.js";

const TASK_MS = 50;
const ROUNDS = sized(3, 1);
/** In a round. Ours go on for seconds, so that the limit on polls has its say. */
const TURNS = sized({ ours: 40, upstream: 2, runtime: 10 }, { ours: 2, upstream: 1, runtime: 1 });

export const obstacle = peersAreMissing;

/** Each client's mean turn, and its calls to the vendor's API for each task. */
async function race(type: string, peers: Partial<Record<"upstream" | "runtime", string[]>>) {
  await using stage = new Stage();
  // Each client has an emulator to itself, as a dedicated session keeps the others from the QPU.
  const names = ["ours", ...Object.keys(peers)];
  const emulators = await Promise.all(names.map(() => stage.emulate(type, "--task-ms", TASK_MS)));
  await stage.serve(configFor(emulators[0]));
  const cases = names.map((name, at) => {
    const emulator = emulators[at];
    const play =
      name === "ours"
        ? stage.player("loop.py", [name])
        : stage.player("loop.py", [name, ...peers[name]], peerEnv(stage, emulator), PEERS[name]);
    const calls = async () => sum(Object.values(await callsSoFar(emulator)));
    const round = async () => {
      const before = await calls();
      const ms = mean(await play(TURNS[name]));
      return { ms, calls: ((await calls()) - before) / TURNS[name] };
    };
    return [name, round];
  });
  const rounds = await inTurns<string, { ms: number; calls: number }>(Object.fromEntries(cases), ROUNDS, sized(1, 0));
  const meanOf = (name: string, key: "ms" | "calls") => mean(rounds[name].map((each) => each[key]));
  return Object.fromEntries(names.map((name) => [name, { ms: meanOf(name, "ms"), calls: meanOf(name, "calls") }]));
}

export async function run(): Promise<Row[]> {
  const direct = await race("direct-access", { upstream: ["IBMQuantumSystem"] });
  const cloud = await race("qiskit-runtime", { upstream: ["IBMQiskitRuntimeService"], runtime: [] });
  const [onDirect, onCloud] = [
    { title: "A turn on Direct Access", ours: direct.ours.ms, unit: "ms" },
    { title: "A turn on Runtime, in a session", ours: cloud.ours.ms, unit: "ms" },
  ] as const;
  const calls = (where: string, ours: number) =>
    ({ title: `API calls for a task on ${where}`, ours, unit: "" }) as const;
  const [upstream, runtime] = ["upstream qrmi", "qiskit-ibm-runtime"];
  return [
    { ...onDirect, peerTitle: upstream, peer: direct.upstream.ms, target: faster(10) },
    { ...onDirect, peerTitle: "the task's own time", peer: TASK_MS, target: within(1.5) },
    {
      ...calls("Direct Access", direct.ours.calls),
      peerTitle: upstream,
      peer: direct.upstream.calls,
      target: atMost(8),
    },
    { ...onCloud, peerTitle: upstream, peer: cloud.upstream.ms, target: noMore("ahead") },
    { ...onCloud, peerTitle: runtime, peer: cloud.runtime.ms, target: noMore("ahead") },
    { ...calls("Runtime", cloud.ours.calls), peerTitle: runtime, peer: cloud.runtime.calls, target: noMore() },
  ];
}
