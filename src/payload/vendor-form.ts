/** Payload files in another vendor's form than IBM's. */
import { invalid, QrmiError } from "../core/errors.js";
import { FORM_NAMES, FORMS, type FormName } from "../core/forms/forms.js";
import { isObject } from "../core/json.js";
import type { Primitive } from "../core/task.js";
import { WrongProgram } from "./check.js";

/** The forms of qiskit-community/qrmi's that no type of ours takes, by the key that gives each away. */
const FOREIGN = { human_qir: "a QIR program for Alice & Bob's Felis", job_spec: "a job for OQTOPUS" };
const IBMS_KEYS = ["pubs", "program_id", "parameters", "quantum_program"];

export function isPayload(json: unknown): boolean {
  if (!isObject(json)) return false;
  const keys = [...IBMS_KEYS, ...Object.keys(FOREIGN)];
  return (
    Object.keys(json).some((key) => keys.includes(key.toLowerCase())) ||
    FORM_NAMES.some((name) => FORMS[name].claims(json))
  );
}

/** Undefined for what can only be IBM's. It throws for a form that nothing here runs. */
export function formOf(json: unknown): FormName | undefined {
  if (!isObject(json) || IBMS_KEYS.some((key) => key in json)) return undefined;
  const form = FORM_NAMES.find((name) => FORMS[name].claims(json));
  if (form) return form;
  const [, foreign] = Object.entries(FOREIGN).find(([key]) => key in json) ?? [];
  if (foreign) throw new QrmiError("unsupported_payload", `this is ${foreign}, and this release has no such resource.`);
  return undefined;
}

/** `options` are those that cannot apply, by their flags' names. */
export function refuseOptions(form: FormName, command: Primitive, options: Readonly<Record<string, unknown>>): void {
  const { title } = FORMS[form];
  if (command !== "sampler")
    throw new WrongProgram("invalid_input", `this is ${title}, which has no observables. Use \`qrun sample\`.`);
  const option = Object.keys(options).find((name) => options[name] !== undefined && options[name] !== false);
  if (option) throw invalid(`--${option} does not apply to ${title}. Leave it out.`);
}
