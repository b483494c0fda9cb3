/** One wide circuit as OpenQASM 3 on the simulator, beside Qiskit's readers, and beside the same tasks sent as QPY. */
import { WORKER_FOLDER } from "../../../src/backends/simulator/worker.js";
import { inTurns, median, sized } from "../rounds.js";
import { noMore, type Row, type Target, within } from "../row.js";
import { Stage } from "../stage.js";

const [QUBITS, LAYERS] = sized([127, 10], [3, 1]);
const [ROUNDS, WARM_UP] = sized([3, 1], [1, 0]);

export async function run(): Promise<Row[]> {
  await using stage = new Stage();
  await stage.serve("name=sim type=simulator lanes=2");
  const play = stage.player("text.py", [QUBITS, LAYERS], { PYTHONPATH: WORKER_FOLDER });

  let seed = 0;
  const names = ["text", "qpy", "boundTask", "boundInAer", "read", "readBound", "experimental", "qasm2"];
  const cases = Object.fromEntries(names.map((name) => [name, () => play({ case: name, seed: seed++ })]));
  const turns = await inTurns(cases, ROUNDS, WARM_UP);
  const loads = await play({ case: "loads", seed });

  const ms = (name: string, part?: string) => median(turns[name].map((each) => (part ? each[part] : each)));
  const row = (title: string, ours: number, peerTitle: string, peer: number, target?: Target): Row => {
    return { title, ours, peerTitle, peer, unit: "ms", ...(target && { target }) };
  };
  const besideQpy = (title: string, part: string, target?: Target) =>
    row(title, ms("text", part), "the same as QPY", ms("qpy", part), target);
  const experimental = "`qasm3.loads_experimental`";
  return [
    row("First task of a text with parameters, to its result", ms("text", "first"), "`qasm3.loads`", loads, noMore()),
    row("Reading a text with parameters", ms("read"), "`qasm3.loads`", loads, noMore()),
    row("Reading a bound text", ms("readBound"), experimental, ms("experimental"), noMore()),
    row("Reading a bound text, beside OpenQASM 2", ms("readBound"), "`qasm2.loads`", ms("qasm2")),
    row("Task of a bound text, to its result", ms("boundTask"), `${experimental} and Aer`, ms("boundInAer")),
    besideQpy("First task of a text with parameters, beside QPY", "first"),
    besideQpy("Repeat of a text with new values", "repeat", within(1.1)),
    besideQpy("Two repeats at once, one on a lane that has not seen the text", "pair", within(1.1)),
  ];
}
