/** What a Python program pays before its first result, each time in a new process. */
import { inTurns, median, sized } from "../rounds.js";
import { type Row, within } from "../row.js";
import { PEERS, peersAreMissing, Stage } from "../stage.js";

export const obstacle = peersAreMissing;

const QISKIT = "import qiskit.primitives";

export async function run(): Promise<Row[]> {
  await using stage = new Stage();
  await stage.serve();
  const timing = (args: string[], python?: string) => async () => {
    const [imported, done]: number[] = await stage.python("first_import.py", args, {}, python);
    return { imported, done };
  };
  const ours = {
    qiskit: timing([QISKIT, "qiskit.primitives.StatevectorSampler"]),
    qrmi: timing(["from qrmi import SamplerV2", "SamplerV2"]),
  };
  const upstreams = {
    qiskit: timing([sized(QISKIT, "import json")], PEERS.upstream),
    qrmi: timing([sized("from qrmi.primitives.ibm import SamplerV2", "import qrmi")], PEERS.upstream),
  };
  const here = await inTurns(ours, sized(15, 1));
  const there = await inTurns(upstreams, sized(3, 1));
  const figures = (times: typeof here, until: "imported" | "done") => ({
    ours: median(times.qrmi.map((time) => time[until])),
    peer: median(times.qiskit.map((time) => time[until])),
    unit: "ms" as const,
  });
  const peerTitle = `\`${QISKIT}\``;
  return [
    { title: "Python's `from qrmi import SamplerV2`", peerTitle, ...figures(here, "imported"), target: within(1.15) },
    { title: "Upstream qrmi's import of its `SamplerV2`", peerTitle, ...figures(there, "imported") },
    {
      title: "From the import to a Bell pair's first counts",
      peerTitle: "The same with Qiskit's `StatevectorSampler`",
      ...figures(here, "done"),
    },
  ];
}
