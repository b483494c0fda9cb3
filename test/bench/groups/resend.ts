/** What a client spends on a turn of a loop that sends one wide circuit with new values, beside upstream's qrmi. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { configFor } from "../../support/vendor.js";
import { inTurns, quantile, sized } from "../rounds.js";
import { faster, type Row, type Target } from "../row.js";
import { PEERS, peersAreMissing, Stage } from "../stage.js";
import { peerEnv } from "../vendor.js";

const [QUBITS, LAYERS] = sized([127, 10], [3, 1]);
const [ROUNDS, WARM_UP] = sized([7, 1], [1, 0]);

export const obstacle = peersAreMissing;

export async function run(): Promise<Row[]> {
  await using stage = new Stage();
  const device = join(stage.folder, "device.json");
  writeFileSync(device, JSON.stringify(lineOf(QUBITS)));
  const emulator = await stage.emulate("direct-access", "--configuration", device);
  const service = await stage.serve(configFor(emulator));
  const ours = stage.player("resend.py", [QUBITS, LAYERS]);
  const theirs = stage.player("resend.py", [QUBITS, LAYERS], peerEnv(stage, emulator), PEERS.upstream);

  let seed = 0;
  const turn = (play: typeof ours, api: string, kind: string) => () => play({ api, kind, seed: seed++ });
  const cases = {
    sampler: turn(ours, "own", "SamplerV2"),
    ported: turn(ours, "upstream's", "SamplerV2"),
    peer: turn(theirs, "upstream's", "SamplerV2"),
    estimator: turn(ours, "own", "EstimatorV2"),
    peerEstimator: turn(theirs, "upstream's", "EstimatorV2"),
  };
  await inTurns(cases, WARM_UP);
  const before = cpuMs(service.child.pid);
  const turns = await inTurns(cases, ROUNDS);
  const serviceMs = (cpuMs(service.child.pid) - before) / (3 * ROUNDS);

  type Case = keyof typeof cases;
  const row = (title: string, name: Case, peer: Case, time: "cpu" | "run", target?: Target): Row => {
    // Work on the core's other thread can add two thirds to a turn's CPU time, on either side.
    const figure = (of: Case) =>
      quantile(
        turns[of].map((each) => each[time]),
        0.25,
      );
    const aim = target && { target };
    return { title, ours: figure(name), peerTitle: "upstream qrmi", peer: figure(peer), unit: "ms", ...aim };
  };
  const sampler = row("Client's CPU time a turn, `qrmi.SamplerV2`", "sampler", "peer", "cpu", faster(5));
  const { target: _, ...withService } = sampler;
  return [
    sampler,
    row("Client's CPU time a turn, `qrmi.primitives.ibm.SamplerV2`", "ported", "peer", "cpu", faster(5)),
    row("Client's CPU time a turn, `qrmi.EstimatorV2`", "estimator", "peerEstimator", "cpu", faster(5)),
    { ...withService, title: "CPU time a turn of client and service together", ours: sampler.ours + serviceMs },
    row("Wall time of `run()`, `qrmi.SamplerV2`", "sampler", "peer", "run"),
    row("Wall time of `run()`, `qrmi.primitives.ibm.SamplerV2`", "ported", "peer", "run"),
  ];
}

/** IBM's configuration of a device whose qubits are in a line. */
function lineOf(n_qubits: number) {
  const singles = Array.from({ length: n_qubits }, (_, qubit) => [qubit]);
  const coupling_map = singles.slice(1).map((_, qubit) => [qubit, qubit + 1]);
  const gates = Object.entries({ rz: singles, sx: singles, x: singles, cz: coupling_map }).map(([name, places]) => {
    return { name, coupling_map: places };
  });
  return { backend_name: "line", n_qubits, basis_gates: gates.map(({ name }) => name), gates, coupling_map };
}

/** Of all its threads. The kernel counts in hundredths of a second. */
function cpuMs(pid: number | undefined) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11);
  return 10 * (Number(user) + Number(system));
}
