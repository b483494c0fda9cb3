import { type Spread, spreadsOf } from "../../src/core/calibration.js";
import { isObject, listOf } from "../../src/core/json.js";
import type { Replies } from "../../src/protocol/replies.js";
import { table } from "./print.js";

const MAX_COUPLINGS = 12;

/** The gist of a target. The documents are a vendor's, so any part may be absent. */
export function renderTarget({ resource, configuration, properties, document }: Replies["resource.target"]): string {
  const instructions = new Set([...listOf(configuration.basis_gates), ...listOf(configuration.supported_instructions)]);
  const pairs = new Set(
    listOf(configuration.coupling_map).map((pair) => (listOf(pair) as number[]).toSorted((a, b) => a - b).join("-")),
  );
  const couplings = pairs.size > MAX_COUPLINGS ? `${pairs.size} pairs` : [...pairs].join(" ") || "all to all";
  const { t1, t2, readout_error, two_qubit_error } = spreadsOf(properties);
  const gateRows = [
    ["instructions", [...instructions].join(" ")],
    ["couplings", couplings],
  ];
  const calibrated =
    properties?.last_update_date ?? (resource.type === "simulator" ? "no calibration, so no noise" : "not known");
  // IBM's own `features`, if it has any, are no rows of ours.
  const features =
    document !== undefined && isObject(configuration.features) ? Object.entries(configuration.features) : [];
  return table([
    ["name", resource.name],
    ["type", resource.type],
    ...(configuration.backend_name === resource.name ? [] : [["device", String(configuration.backend_name)]]),
    ["qubits", String(configuration.n_qubits ?? "not known")],
    ...(instructions.size > 0 ? gateRows : []),
    ...features.map(([title, value]) => [title, String(value)]),
    ...(instructions.size > 0 ? [["calibrated", String(calibrated)]] : []),
    ...median("T1", t1, " us"),
    ...median("T2", t2, " us"),
    ...median("readout error", readout_error),
    ...median("2-qubit error", two_qubit_error),
  ]);
}

function median(title: string, spread: Spread | null, unit = ""): string[][] {
  return spread ? [[title, `${spread.median.toPrecision(3)}${unit} (median)`]] : [];
}
