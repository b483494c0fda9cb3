/** What a payload needs before it goes to a certain resource. */
import type { ResourceInfo } from "../protocol/replies.js";
import { invalid } from "./arrays.js";
import { declaredInputs, type Input } from "./check.js";
import type { PayloadFile } from "./read.js";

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
  const { input, source, bytes } = payload;
  if (!input) {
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
  return {
    action,
    bytes: "version" in input ? bytes : withVersion(bytes),
    notices: unsureBindings(input, payload, resource),
  };
}

/** IBM needs the version that we assume. The rest stays as it is, to the byte. */
function withVersion(bytes: Buffer): Buffer {
  return Buffer.concat([Buffer.from('{"version":2,'), bytes.subarray(bytes.indexOf("{") + 1)]);
}

/** Qiskit's importer binds a list of values by sorted names, and its exporter writes them for the order declared. */
function unsureBindings({ pubs }: Input, { program }: PayloadFile, { name }: ResourceInfo): string[] {
  const unsure = pubs.findIndex((pub) => {
    const values = pub[program === "sampler" ? 1 : 2];
    const isNamed = typeof values === "object" && values !== null && !Array.isArray(values) && !("__type__" in values);
    const inputs = (typeof pub[0] === "string" && !isNamed && declaredInputs(pub[0])) || [];
    return inputs.some((each, at) => each < (inputs[at - 1] ?? each));
  });
  if (unsure < 0) return [];
  return [
    `pub ${unsure} gives its values as a list, and its inputs are not declared in alphabetical order. ${name} may bind ` +
      "them in either order. To be sure, give a map from names to values, or use --transpile.",
  ];
}
