/** What a payload needs before it goes to a certain resource. */
import { invalid } from "../core/errors.js";
import { hasForm } from "../core/forms/forms.js";
import { isObject } from "../core/json.js";
import { requireProgram } from "../core/program.js";
import type { ResourceInfo } from "../protocol/replies.js";
import { declaredInputs, type Input } from "./check.js";
import type { PayloadFile } from "./read.js";
import { refuseOptions } from "./vendor-form.js";

export interface FitOptions {
  readonly transpile?: boolean | undefined;
  readonly check?: boolean | undefined;
  readonly precision?: number | undefined;
}

export interface Plan {
  /** What to ask of the service's worker, if anything. */
  readonly action: "check" | "convert" | "transpile" | null;
  readonly bytes: Buffer;
  readonly notices: readonly string[];
}

export function planFor(
  payload: PayloadFile,
  resource: ResourceInfo,
  { transpile, check, precision }: FitOptions,
): Plan {
  const { program, input, source, bytes } = payload;
  requireProgram(resource, resource.programs, program);
  if (!input) {
    if (hasForm(program)) refuseOptions(program, "sampler", { transpile, check });
    if (!transpile && !check) return { action: null, bytes, notices: [] };
    throw invalid(`an executor payload goes as it is, so --${check ? "check" : "transpile"} cannot read it.`);
  }
  const isVendor = resource.type !== "simulator";
  if (isVendor && precision === 0)
    throw invalid(`${resource.name} cannot give exact values. Give a --precision above 0.`);
  if (transpile && resource.needs_transpiling) return { action: "transpile", bytes, notices: [] };
  // The simulator reads circuit files itself, and checks all of a payload before it runs any of it.
  if (isVendor && source.form !== "json") return { action: "convert", bytes, notices: [] };
  const action = check ? "check" : null;
  if (!isVendor) return { action, bytes, notices: [] };
  const unsure = input.pubs.findIndex((pub) => bindsUnsurely(pub[0], pub[program === "sampler" ? 1 : 2]));
  if (unsure < 0) return { action, bytes: withDefaults(bytes, input), notices: [] };
  const notice =
    `pub ${unsure} has a list of values for inputs that are not declared in alphabetical order, which ${resource.name} ` +
    "could bind wrongly. So the circuits are sent as QPY. To send the text, give a map from names to values.";
  return { action: "convert", bytes, notices: [notice] };
}

/** IBM has no default for the first, and gives another form of result without the second. The rest stays to the byte. */
function withDefaults(bytes: Buffer, input: Input): Buffer {
  const absent = Object.entries({ version: 2, support_qiskit: true }).filter(([key]) => !(key in input));
  if (absent.length === 0) return bytes;
  const head = `${JSON.stringify(Object.fromEntries(absent)).slice(0, -1)},`;
  return Buffer.concat([Buffer.from(head), bytes.subarray(bytes.indexOf("{") + 1)]);
}

/** Qiskit's importer binds a list of values by sorted names, and its exporter writes them for the order declared. */
function bindsUnsurely(circuit: unknown, values: unknown): boolean {
  if (typeof circuit !== "string" || (isObject(values) && !("__type__" in values))) return false;
  const inputs = declaredInputs(circuit) ?? [];
  return inputs.some((each, at) => each < (inputs[at - 1] ?? each));
}
