import { isObject, type JsonObject, listOf } from "./json.js";
import type { Target } from "./resource.js";

/** Times are in microseconds, and errors are probabilities. */
export const FIGURES = ["t1", "t2", "one_qubit_error", "two_qubit_error", "readout_error"] as const;
export type Figure = (typeof FIGURES)[number];

/** How one figure varies over a device's qubits or gates. */
export interface Spread {
  readonly count: number;
  readonly min: number;
  readonly lower_quartile: number;
  readonly median: number;
  readonly upper_quartile: number;
  readonly max: number;
}

const MICROSECONDS = new Map(Object.entries({ s: 1e6, ms: 1e3, us: 1, µs: 1, μs: 1, ns: 1e-3 }));
/** Listed among the gates, but virtual, or no gates at all. */
const NO_PULSE = /^(id|rz|delay|reset|measure.*)$/;

/** A figure that the vendor does not give is null. */
export function spreadsOf(properties: Target["properties"]): Record<Figure, Spread | null> {
  const ofQubits = listOf(properties?.qubits).flatMap(listOf);
  const ofGates = (width: number): unknown[] =>
    objectsOf(properties?.gates)
      .filter(({ gate, qubits }) => listOf(qubits).length === width && !NO_PULSE.test(String(gate)))
      .flatMap(({ parameters }) => listOf(parameters));
  return {
    t1: spreadOf(ofQubits, "T1"),
    t2: spreadOf(ofQubits, "T2"),
    one_qubit_error: spreadOf(ofGates(1), "gate_error"),
    two_qubit_error: spreadOf(ofGates(2), "gate_error"),
    readout_error: spreadOf(ofQubits, "readout_error"),
  };
}

function spreadOf(calibrations: unknown, name: string): Spread | null {
  const values = objectsOf(calibrations)
    .filter((each) => each.name === name && Number.isFinite(each.value))
    .map(({ value, unit }) => Number(value) * (MICROSECONDS.get(String(unit)) ?? 1))
    .sort((one, other) => one - other);
  if (values.length === 0) return null;
  const at = (share: number): number => {
    const place = share * (values.length - 1);
    const [low, high] = [values[Math.floor(place)], values[Math.ceil(place)]] as [number, number];
    return low * (1 - (place % 1)) + high * (place % 1);
  };
  const quartiles = { lower_quartile: at(0.25), median: at(0.5), upper_quartile: at(0.75) };
  return { count: values.length, min: at(0), ...quartiles, max: at(1) };
}

function objectsOf(value: unknown): JsonObject[] {
  return listOf(value).filter(isObject);
}
