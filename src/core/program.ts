import { QrmiError } from "./errors.js";
import { FORMS, type FormName, hasForm } from "./forms/forms.js";
import { givenName } from "./own-name.js";
import type { Program } from "./task.js";

const KINDS: Readonly<Record<Exclude<Program, FormName>, string>> = {
  sampler: "a Sampler's pubs",
  estimator: "an Estimator's pubs",
  executor: "an Executor's program",
  "noise-learner": "a NoiseLearner's circuits",
};

export function kindOf(program: Program): string {
  return hasForm(program) ? FORMS[program].title : KINDS[program];
}

/** Throws unless `program` is among those that the resource takes. */
export function requireProgram(
  { name, type }: { readonly name: string; readonly type: string },
  taken: readonly Program[],
  program: Program,
): void {
  if (taken.includes(program)) return;
  const kinds = taken
    .map(kindOf)
    .join(", ")
    .replace(/, ([^,]+)$/, " or $1");
  const plain = givenName(name);
  throw new QrmiError("unsupported_payload", `this is ${kindOf(program)}, and ${plain} (${type}) takes ${kinds}.`);
}

/** These results are bare bits. Only the payload says which atom, qubit or register each belongs to. */
export function keepsPayload(program: Program): boolean {
  return hasForm(program);
}
