import { spreadsOf } from "./calibration.js";
import { listOf } from "./json.js";
import type { ResourceDefinition, Target } from "./resource.js";

/** What a selector can ask about, by its keys. What is not known is null. */
export interface Facts extends TargetFacts {
  readonly lanes: number;
  readonly name: readonly string[];
  readonly type: readonly string[];
  readonly pool: readonly string[];
  readonly simulated: readonly string[];
  readonly program: readonly string[];
}

/** Errors and times are medians over the device. Times are in microseconds. */
interface TargetFacts {
  readonly qubits: number | null;
  /** Of two-qubit gates. */
  readonly error: number | null;
  readonly readout_error: number | null;
  readonly t1: number | null;
  readonly t2: number | null;
  readonly gate: readonly string[] | null;
}

const UNKNOWN: TargetFacts = { qubits: null, error: null, readout_error: null, t1: null, t2: null, gate: null };
const NOISELESS = { error: 0, readout_error: 0, t1: Number.POSITIVE_INFINITY, t2: Number.POSITIVE_INFINITY };

const digests = new WeakMap<Target, TargetFacts>();

export function factsOf(
  definition: ResourceDefinition,
  { simulated, programs }: { readonly simulated: boolean; readonly programs: readonly string[] },
  target: Target | null,
): Facts {
  const { name, type, lanes, policy } = definition;
  if (target && !digests.has(target)) digests.set(target, digest(target));
  return {
    ...((target && digests.get(target)) ?? UNKNOWN),
    ...(type === "simulator" && target?.properties === null && NOISELESS),
    lanes,
    name: [name],
    type: [type],
    pool: policy.pools,
    program: programs,
    simulated: [simulated ? "yes" : "no"],
  };
}

function digest({ configuration, properties }: Target): TargetFacts {
  const { two_qubit_error, readout_error, t1, t2 } = spreadsOf(properties);
  return {
    qubits: typeof configuration.n_qubits === "number" ? configuration.n_qubits : null,
    error: two_qubit_error?.median ?? null,
    readout_error: readout_error?.median ?? null,
    t1: t1?.median ?? null,
    t2: t2?.median ?? null,
    gate: [...listOf(configuration.basis_gates), ...listOf(configuration.supported_instructions)].map(String),
  };
}
