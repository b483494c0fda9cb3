/** Payloads that each have a result of their own, so that one which reaches the wrong task shows. */
import type { Dice } from "../../src/day/dice.js";
import { summarize } from "../../src/result/decode.js";
import { asPayload, piPulse } from "../support/payloads.js";
import { toJson } from "../support/results.js";

const QUBITS = [...Array(8).keys()];
/** The service keeps up to 256 KiB in its database, and sends more than 8 MiB to S3 in parts. */
const [SPOOLED_BYTES, IN_PARTS_BYTES, SPOOLED_SHOTS] = [300_000, 9 * 2 ** 20, 45_000];

export const pick = <T>(dice: Dice, choices: readonly T[]) => choices[dice.below(choices.length)];
export const takesCircuits = (resource: string) => !/^(iqm|pasqal)/.test(resource);

export class Work {
  static #count = 0;
  readonly number = ++Work.#count;
  readonly shots: number;
  readonly key: string | undefined;
  readonly #padding: number;
  /** The qubits that are flipped. */
  readonly ones = QUBITS.filter((qubit) => (this.number >> qubit) & 1);

  /** Without `dice` it is small, and has no key. */
  constructor(
    readonly resource: string,
    dice?: Dice,
  ) {
    const size = dice && takesCircuits(resource) ? dice.share() : 0;
    const extra = size > 0.5 && size < 0.53 ? SPOOLED_SHOTS : 0;
    this.shots = resource.startsWith("pasqal") ? 1 + (this.number % 7) : 1 + (this.number >> QUBITS.length) + extra;
    this.#padding = size > 0.996 && resource === "direct-access" ? IN_PARTS_BYTES : size > 0.9 ? SPOOLED_BYTES : 0;
    this.key = size > 0 && dice.share() < 0.15 ? `work ${this.number}` : undefined;
  }

  get qasm() {
    const flips = this.ones.map((qubit) => `x $${qubit};`);
    const measures = QUBITS.map((qubit) => `c[${qubit}] = measure $${qubit};`);
    // For a vendor no two are alike. The simulator's repeat, or its cache of 16 MiB would fill and pass for a leak.
    const mark = this.resource === "simulator" ? [] : [`// ${this.number}`];
    return ["OPENQASM 3.0;", 'include "stdgates.inc";', ...mark, "bit[8] c;", ...flips, ...measures].join("\n");
  }

  get payload() {
    const { resource, number, shots } = this;
    if (resource.startsWith("pasqal"))
      return asPayload("pulser", { sequence: { ...piPulse(0), name: `work ${number}` }, job_runs: shots });
    if (resource === "iqm-server") {
      const flips = this.ones.map((q) => ({ name: "prx", locus: [`QB${q + 1}`], args: { angle: Math.PI, phase: 0 } }));
      const measure = { name: "measure", locus: QUBITS.map((q) => `QB${q + 1}`).reverse(), args: { key: "c" } };
      const circuits = [{ name: `work ${number}`, instructions: [...flips, measure] }];
      return asPayload("iqm", { iqmjson: { circuits, shots }, job_type: "circuit" });
    }
    const pubs = JSON.stringify([[this.qasm, null, shots]]);
    const text = `{"pubs": ${pubs},${" ".repeat(this.#padding)}"version": 2, "support_qiskit": ${shots < SPOOLED_SHOTS}}`;
    return { program: "sampler", bytes: Buffer.from(text) } as const;
  }

  get counts() {
    const bits = (this.number % 2 ** QUBITS.length).toString(2).padStart(QUBITS.length, "0");
    return [this.resource.startsWith("pasqal") ? { counter: { "1": this.shots } } : { c: { [bits]: this.shots } }];
  }
}

export function countsIn(result: Buffer, program) {
  return JSON.parse(toJson(summarize(result, program).pubs));
}
