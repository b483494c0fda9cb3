/** What a user asks for with Slurm's options, and the form in which the answer travels with the job. */
import { QrmiError } from "../core/errors.js";
import { MODES, type Mode } from "../core/lease.js";
import { suggest } from "../core/wording.js";

const MAX_RESOURCES = 64;

export interface Wish {
  /** Names, pools and selectors, in the order given. */
  readonly qpus: readonly string[];
  readonly mode: Mode | null;
}

export interface JobRequest {
  readonly resources: readonly string[];
  readonly mode: Mode;
}

/** `values` are those of each --qpu. Of --gres, only a QPU's name counts, and only where there is no --qpu. */
export function readWish(values: readonly string[], givenMode: string | null, gres: string | null): Wish {
  const modes = new Set<Mode>();
  if (givenMode !== null) {
    const mode = MODES.find((each) => each.replace("-", "") === givenMode.toLowerCase().replace(/[-_]/, ""));
    modes.add(mode ?? refuse(`--qpu-mode=${givenMode} is unknown.${suggest(givenMode, MODES)}`));
  }
  const qpus: string[] = [];
  for (const word of values.flatMap((value) => value.split(",")).map(unquote)) {
    const [, answer] = /^exclusive\s*=\s*(.*)$/i.exec(word) ?? [];
    if (answer === undefined)
      qpus.push(word || refuse("--qpu has an empty name. Write --qpu=NAME or --qpu=NAME,NAME."));
    else if (/^(true|false)$/i.test(answer)) modes.add(/^t/i.test(answer) ? "exclusive" : "shared");
    else refuse(`exclusive= takes true or false, not "${answer}".`);
  }
  if (modes.size > 1) refuse(`a job has one mode for all its QPUs, and this asks for ${[...modes].join(" and ")}.`);
  if (qpus.length === 0) qpus.push(...namesInGres(gres ?? ""));
  if (qpus.length > MAX_RESOURCES) refuse(`a job can have ${MAX_RESOURCES} QPUs at most.`);
  return { qpus, mode: [...modes][0] ?? null };
}

export function formatRequest({ mode, resources }: JobRequest): string {
  return `${mode}:${resources.join(",")}`;
}

/** It has been through the user's hands, so it is a request and proves nothing. */
export function parseRequest(text: string): JobRequest {
  const [, given, names] = /^([a-z-]+):([\w.-]+(?:,[\w.-]+)*)$/.exec(text) ?? [];
  const mode = MODES.find((each) => each === given);
  if (mode && names) return { mode, resources: [...new Set(names.split(","))] };
  throw new QrmiError("invalid_job", "SLURM_QPU_REQUEST has been changed. Leave it as the job was given it.");
}

/** In `qpu:2` the second part is a count. */
function namesInGres(gres: string): string[] {
  return gres
    .split(",")
    .flatMap((entry) => /^(?:gres[:/])?qpu:([^:=]+)/.exec(entry.trim())?.[1] ?? [])
    .filter((name) => !/^\d+[kmg]?$/i.test(name));
}

/** Quotes that a shell would have removed survive in some ways of submitting. */
function unquote(word: string): string {
  return word
    .trim()
    .replace(/^["']|["']$/g, "")
    .trim();
}

function refuse(message: string): never {
  throw new QrmiError("invalid_input", message);
}
