/** Pasqal's payload: a Pulser sequence, or CUDA-Q's program for neutral atoms, and how often to run it. */
import { invalid } from "../errors.js";
import { parseJson } from "../json.js";
import { joinMembers, type Members, membersOf, valueIn } from "../json-members.js";
import { countsIn, documentIn, envelopeOf, type Form, requireCount } from "./form.js";

/** Loading the atoms anew for each shot takes this order of time. */
const SHOT_SECONDS = 1;

export interface PulserPayload {
  /** Its JSON. */
  readonly sequence: Buffer;
  readonly runs: number;
  readonly isCudaq: boolean;
}

export function readPulser(payload: Buffer): PulserPayload {
  const envelope = envelopeOf(payload, ["sequence", "job_runs"], '{"sequence": …, "job_runs": N}');
  const { bytes, members } = documentIn(envelope, "sequence", "what Pulser's to_abstract_repr() gives");
  const runs = requireCount(valueIn(envelope.get("job_runs")), "job_runs");
  return { sequence: bytes, runs, isCudaq: isCudaq((key) => members.has(key)) };
}

const isCudaq = (has: (key: string) => boolean): boolean => has("setup") && has("hamiltonian");
const isBare = (has: (key: string) => boolean): boolean => isCudaq(has) || (has("register") && has("operations"));

export const pulser: Form = {
  title: "a Pulser sequence",
  bitOrder: "The leftmost bit is the register's first atom, as in Pulser.",
  claims: (json) => "sequence" in json || "job_runs" in json || isBare((key) => key in json),
  fromFile: (file, shots) => {
    const given = membersOf(file) as Members;
    const envelope = new Map<string, unknown>(isBare((key) => given.has(key)) ? [["sequence", file]] : given);
    if (shots !== undefined) envelope.set("job_runs", shots);
    if (!envelope.has("job_runs") && envelope.size === 1)
      throw invalid("a Pulser sequence does not say how often to run it. Add --shots.");
    const payload = shots === undefined ? file : joinMembers(envelope);
    parseJson(readPulser(payload).sequence.toString(), '"sequence"');
    return payload;
  },
  secondsOf: (payload) => SHOT_SECONDS * readPulser(payload).runs,
  counts: ({ counter }) => [new Map([["counter", countsIn(counter)]])],
};
