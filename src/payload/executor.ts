/** IBM's executor payloads. They pass through unread, but for what shows that they were given to the wrong command. */
import { invalid } from "../core/errors.js";
import { isObject } from "../core/json.js";
import type { Primitive } from "../core/task.js";
import { wrongProgram } from "./check.js";

const ROLES = new Map<unknown, Primitive>([
  ["sampler_v2", "sampler"],
  ["estimator_v2", "estimator"],
]);

export function isExecutorInput(input: unknown): boolean {
  return isObject(input) && "quantum_program" in input && !("pubs" in input);
}

export function checkExecutorInput(
  input: unknown,
  command: Primitive,
  overrides: Readonly<Record<string, unknown>>,
): void {
  if (!isObject(input) || !isObject(input.quantum_program))
    throw invalid('an executor payload needs a "quantum_program".');
  const role = input.quantum_program.semantic_role;
  const meant = ROLES.get(role) ?? command;
  if (meant !== command) throw wrongProgram(meant, `its semantic_role is "${role}"`);
  const option = Object.keys(overrides).find((name) => overrides[name] !== undefined);
  if (option) throw invalid(`an executor payload goes as it is, so --${option} cannot change it.`);
}
